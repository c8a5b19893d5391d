"""Inductor's in-place residual sum may overwrite a frozen constant.

The first cluster layer adds to the learned centres, so every call but the first would be wrong.
"""

from typing import Any

from torch import Tensor, nn


def protect_centers(model: nn.Module) -> None:
    """Make the learned centres seem to depend on the image, so that they are not frozen."""
    for module in model.modules():
        is_cluster_decoder = hasattr(module, "centers") and hasattr(module, "layer_stages")
        if is_cluster_decoder and module.layer_stages:
            module.get_submodule("layers.0").register_forward_pre_hook(_with_pixels)


def _with_pixels(layer: Any, inputs: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
    pixels, centers = inputs
    return pixels, centers + 0 * pixels[:, :1, :1, :1]
