"""Checking a backbone's pretrained file, since MMEngine carries on when it matches nothing."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mmengine.logging import print_log
from torch import nn

from mmkmax.compat.safe_loading import weights_only
from mmkmax.errors import InputError
from mmkmax.files.checkpoints import checkpoint_errors


def pretrained_source(backbone: nn.Module) -> Any:
    """Give the file or address of a backbone's pretrained weights, or None.

    Args:
        backbone: Any module, which may have an `init_cfg`.
    """
    init_cfg = getattr(backbone, "init_cfg", None) or []
    init_cfgs = [init_cfg] if isinstance(init_cfg, dict) else init_cfg
    return next((cfg["checkpoint"] for cfg in init_cfgs if "checkpoint" in cfg), None)


@contextmanager
def checked_pretrained(backbone: nn.Module) -> Iterator[None]:
    """Check the weights that a backbone loads in this context, in whichever way it does so.

    It logs how many the file gives, and refuses a file that gives none.

    Args:
        backbone: Any module, which may have an `init_cfg`.
    """
    source = pretrained_source(backbone)
    if source is None:
        yield
        return

    def check(module: nn.Module, state: dict[str, Any], *_: Any) -> None:
        if isinstance(state.get("model"), dict):  # as ConvNeXt's and Swin's authors save it
            state.update(state.pop("model"))
        rename = getattr(module, "own_name", str)
        for key in list(state):
            state[rename(key.removeprefix("backbone."))] = state.pop(key)
        shapes = {key: parameter.shape for key, parameter in module.named_parameters()}
        shapes |= {key: one.shape for key, one in module.named_buffers() if ".running_" in key}
        missing = [key for key in shapes if getattr(state.get(key), "shape", None) != shapes[key]]
        if len(missing) == len(shapes):
            raise InputError(f"{source}: no key matches the backbone, {type(module).__name__}")
        given = f"{len(shapes) - len(missing)} of the backbone's {len(shapes)} weights"
        lacking = f"; it lacks {', '.join(missing)}" if missing else ""
        level = logging.WARNING if missing else logging.INFO
        print_log(f"{source} gives {given}{lacking}", "current", level)

    with backbone.register_load_state_dict_pre_hook(check), weights_only():  # noqa: SIM117
        with checkpoint_errors(source):
            yield
