"""OpenVINO, NNCF and Albumentations go online as they are imported, unless told not to."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from mmkmax.errors import InputError


def skip_update_check() -> None:
    """Turn off the update check of Albumentations, which MMDetection imports in every process."""
    if find_spec("albumentations"):
        os.environ.setdefault("NO_ALBUMENTATIONS_UPDATE", "1")


def import_quietly(name: str) -> Any:
    """Import OpenVINO or NNCF without telemetry, unless the user has set the variable to 0."""
    os.environ.setdefault("OPENVINO_TELEMETRY_OPTOUT", "1")
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(f'{error.name} is missing; run: pip install ".[openvino]"') from None
