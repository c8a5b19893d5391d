"""The config's `compile`, for our models.

MMEngine compiles a whole step, whose labels and learning rate would recompile it every time.
"""

import logging
from collections.abc import Mapping
from typing import Any

import torch
from mmengine.logging import print_log
from torch import nn


def compile_network(model: nn.Module, options: Mapping[str, Any]) -> None:
    """Compile the backbone, the neck and the head in place.

    A part whose `loss` does not go through its `forward` lists its `compiled_methods`.

    Args:
        model: One of our models.
        options: For `torch.compile`.
    """
    compiler = torch.compile(**options)
    for part in filter(None, (getattr(model, name, None) for name in ("backbone", "neck", "head"))):
        for path in getattr(part, "compiled_methods", ["forward"]):
            child, _, name = path.rpartition(".")
            owner = part.get_submodule(child)
            if getattr(type(owner), name) is nn.Module.forward:
                message = f"`compile` leaves out `{type(owner).__name__}`, which has no `forward`"
                print_log(message, "current", logging.WARNING)
            else:
                setattr(owner, name, compiler(getattr(owner, name)))
