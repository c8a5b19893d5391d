"""`import mmdet.models` needs MMCV's compiled ops, though kMaX-DeepLab calls none of them."""

import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any, NoReturn

_NAME = "mmcv._ext"


class _MissingOps(ModuleType):
    def __getattr__(self, name: str) -> Callable[..., NoReturn]:
        if name.startswith("__"):
            raise AttributeError(name)

        def missing_op(*args: Any, **kwargs: Any) -> NoReturn:
            raise RuntimeError(
                f"MMCV's compiled op {name} is not installed. mmkmax does not need it; "
                "for models that do, install the full mmcv in place of mmcv-lite."
            )

        return missing_op


def install() -> None:
    if _NAME in sys.modules or find_spec(_NAME) is not None:
        return
    stand_in = _MissingOps(_NAME)
    # With no loader, MMEngine's `mmcv_full_available` still answers no.
    stand_in.__spec__ = ModuleSpec(_NAME, loader=None)
    sys.modules[_NAME] = stand_in
