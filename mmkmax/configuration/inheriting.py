"""Inheriting a package's config by its name, in a file that any tool can read.

MMEngine finds a file's bases before it runs the file's imports, and so knows no `mmkmax::` name.
For its own packages' names it needs `pkg_resources`, and it marks every part with their scope.
"""

from pathlib import Path

from mmengine.config import Config, ConfigDict

from mmkmax.configuration.loading import find_config
from mmkmax.errors import InputError

_NAME = "inherited_from"


def inherit(base: ConfigDict, name: str) -> None:
    """In a config's file, after `_base_ = []`: fill `_base_` with the config of that name.

    Args:
        name: As in `mmkmax::small/kmax-deeplab_small.py`, or with `mmdet::` or `mmseg::`.
    """
    settings = Config.fromfile(find_config(name), import_custom_modules=False).to_dict()
    if twice := sorted(settings.keys() & base.keys()):
        raise InputError(f"{name}: another base also sets `{twice[0]}`")
    base.update(settings | {_NAME: str(name)})


def inherited_name(cfg: Config) -> str:
    """The bare name of the config that `inherit` took, if it took any."""
    return Path(cfg.get(_NAME, "").rpartition("::")[2]).stem
