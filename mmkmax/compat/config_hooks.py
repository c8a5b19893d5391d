"""MMEngine gives a package no turn between reading a config and using it, so this adds one.

MMDetection's tools and inferencers then see our configs as our own commands do.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

from mmengine.config import Config
from mmengine.runner import Runner

plain_merge = Config.merge_from_dict
_plain_init, _plain_from_cfg = Config.__init__, Runner.from_cfg.__func__


def install(
    is_ours: Callable[[Config], bool], finish: Callable[[Config], None], merge: Callable[..., None]
) -> None:
    """Call `finish` on each new config that `is_ours`, and `merge` to change one by options."""

    @wraps(_plain_init)
    def init(cfg: Config, *args: Any, **kwargs: Any) -> None:
        _plain_init(cfg, *args, **kwargs)
        if is_ours(cfg):
            finish(cfg)

    @wraps(plain_merge)
    def merge_from_dict(cfg: Config, *args: Any, **kwargs: Any) -> None:
        (merge if is_ours(cfg) else plain_merge)(cfg, *args, **kwargs)

    @wraps(_plain_from_cfg)
    def from_cfg(kind: type, cfg: Any) -> Runner:
        if isinstance(cfg, Config) and is_ours(cfg):  # a program may have assigned to it
            merge(cfg, {})
        return _plain_from_cfg(kind, cfg)

    Config.__init__, Config.merge_from_dict = init, merge_from_dict
    Runner.from_cfg = classmethod(from_cfg)
