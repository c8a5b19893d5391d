"""What the converters share: renaming keys, and accounting for every one."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import torch
from torch import nn

from mmkmax.errors import InputError


class Weight(NamedTuple):
    """One tensor of a foreign checkpoint, with its old key and its new name."""

    key: str  # in the source
    name: str  # in our model
    value: Any  # in our layout


def renamed(key: str, renames: Iterable[tuple[str, Any]]) -> str:
    """Rename a key by applying each pattern and replacement in turn."""
    for pattern, replacement in renames:
        key = re.sub(pattern, replacement, key)
    return key


def fitted_state(
    weights: Iterable[Weight], model: nn.Module, source: object
) -> dict[str, torch.Tensor]:
    """Make a state dict for `model`. Each weight must have a place, and each place one weight."""
    own, state, faults = model.state_dict(), {}, []
    for key, name, value in weights:
        if name not in own or name in state or not torch.is_tensor(value):
            faults.append(f"{key} has no place in the model")
            continue
        state[name] = value
        if value.shape != own[name].shape:
            shapes = tuple(value.shape), tuple(own[name].shape)
            faults.append("{} is {}, but the model needs {}".format(key, *shapes))
    # TensorFlow has no such counters, and no result depends on them.
    state = {name: own[name] for name in own if name.endswith("num_batches_tracked")} | state
    faults += [f"the file has nothing for {name}" for name in own if name not in state]
    if faults:
        raise InputError(
            f"{source}: the checkpoint does not fit the config, in {len(faults)} places: "
            + "; ".join(faults[:3])
        )
    return state
