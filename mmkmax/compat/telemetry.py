"""OpenVINO and NNCF report their use over the network, from import onwards, unless told not to."""

import os
from importlib import import_module
from typing import Any

from mmkmax.errors import InputError


def import_quietly(name: str) -> Any:
    """A user who wants the reports sets the variable to 0."""
    os.environ.setdefault("OPENVINO_TELEMETRY_OPTOUT", "1")
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(f'{error.name} is missing; run: pip install ".[openvino]"') from None
