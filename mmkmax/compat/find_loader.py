"""MMEngine and MMCV call `pkgutil.find_loader`, which Python 3.14 lacks."""

import pkgutil
from importlib.util import find_spec


def install() -> None:
    """Add `pkgutil.find_loader` if it is missing."""
    if not hasattr(pkgutil, "find_loader"):
        vars(pkgutil)["find_loader"] = lambda name: getattr(find_spec(name), "loader", None)
