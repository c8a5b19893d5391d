"""kMaX-DeepLab for MMDetection and MMSegmentation. Importing it registers every component."""

import sys
from pathlib import Path

from mmkmax.compat import moved

__version__ = "0.1.0"
__all__ = ["datasets", "engine", "evaluation", "models", "visualization"]


def is_our_command() -> bool:
    """Whether this process is `mmkmax`, `python -m mmkmax` or a script in `tools`."""
    script_or_module = sys.orig_argv[-len(sys.argv) :][:1]
    is_named = any(Path(one).name in ("mmkmax", "mmkmax.exe") for one in script_or_module)
    return is_named or hasattr(sys.modules.get("__main__"), "__mmkmax_command__")


moved.install()
if not is_our_command():  # a command registers once its arguments are read, so help is quick
    from mmkmax import _registration  # noqa: F401
