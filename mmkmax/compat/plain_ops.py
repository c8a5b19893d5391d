"""Stock layers that are plain PyTorch on a CPU, but call MMCV's compiled operators on a GPU.

Without those operators, they take the plain form on a GPU too.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import torch.nn.functional as F
from torch import Tensor, nn

from mmkmax.compat.mmcv_ops import has_compiled_ops

SLOWER = (
    "MMCV's compiled operators are not installed, so deformable attention (Mask2Former) and the "
    "focal loss run in plain PyTorch. On a GPU that is slower than the compiled ones."
)


def install() -> None:
    """Make deformable attention and the focal loss use plain PyTorch, if MMCV has no operators."""
    if has_compiled_ops():
        return
    attention: Any = import_module("mmcv.ops.multi_scale_deform_attn")
    attention.IS_CUDA_AVAILABLE = False  # it reads this only to choose the form
    for package in filter(find_spec, ("mmdet", "mmseg")):
        losses: Any = import_module(f"{package}.models.losses.focal_loss")
        losses._sigmoid_focal_loss = _focal_terms


def _focal_terms(logits: Tensor, labels: Tensor, gamma: float, alpha: float, *_: Any) -> Tensor:
    """The unreduced loss of (N, C) logits, for (N,) labels in which C is the background."""
    from mmdet.models.losses.focal_loss import py_sigmoid_focal_loss

    truth = F.one_hot(labels, logits.shape[1] + 1)[:, :-1]
    return py_sigmoid_focal_loss(logits, truth, None, gamma, alpha, "none")


def is_slowed(model: nn.Module, device: str, training: bool = False) -> bool:
    """Whether the model has a layer that the compiled operators would speed up on this device."""
    names = {"MultiScaleDeformableAttention", "FocalLoss" if training else ""}
    has_layer = any(kind.__name__ in names for one in model.modules() for kind in type(one).__mro__)
    return has_layer and device != "cpu" and not has_compiled_ops()
