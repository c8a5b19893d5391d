"""Inheriting a package's config by its name, in a file that any tool can read.

MMEngine finds a file's bases before it runs the file's imports, and so knows no `mmkmax::` name.
For its own packages' names it needs `pkg_resources`, and it marks every part with their scope.
"""

from pathlib import Path

from mmengine.config import Config, ConfigDict

from mmkmax.configuration.loading import read_unfilled
from mmkmax.configuration.variables import watch_variables
from mmkmax.errors import InputError

_NAME = "inherited_from"


def inherit(base: ConfigDict, name: str) -> None:
    """In a config's file, after `_base_ = []`: fill `_base_` with the config of that name.

    Args:
        base: The file's `_base_`.
        name: As in `mmkmax::small/kmax-deeplab_small.py`, or with `mmdet::` or `mmseg::`.
    """
    settings = read_unfilled(name)
    watch_variables(settings)
    if twice := sorted(settings.keys() & base.keys()):
        raise InputError(f"{name}: another base also sets `{twice[0]}`")
    base.update(settings.to_dict() | {_NAME: str(name)})


def inherited_name(cfg: Config) -> str:
    """The bare name of the config that `inherit` took, if it took any."""
    return Path(cfg.get(_NAME, "").rpartition("::")[2]).stem
