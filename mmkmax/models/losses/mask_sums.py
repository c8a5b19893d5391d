"""`MaskStatistics` in little memory."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from mmkmax.models.layers.maps import resize, to_map, to_tokens


def _resized(logits: Tensor, size: Sequence[int]) -> Tensor:
    return to_tokens(logits if logits.shape[2:] == size else resize(logits, size))


class ResizedSoftmaxSums(torch.autograd.Function):
    """Computes `MaskStatistics` by a resize, a softmax and two sums.

    Autograd would keep two (B, h·w, N) tensors for the backward pass; this keeps none.
    """

    @staticmethod
    def forward(
        ctx: Any, coarse: Tensor, size: Sequence[int], queries: Tensor, labelled: Tensor
    ) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(coarse, queries, labelled)
        ctx.size = size
        logits = _resized(coarse, size)
        masks = logits.softmax(2)
        # Through the largest probability, which unlike the pixel's own cannot round to 0.
        own = logits.gather(2, queries[..., None]).squeeze(2) - logits.amax(2)
        return own + masks.amax(2).log(), (labelled[:, None] @ masks).squeeze(1)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        coarse, queries, labelled = ctx.saved_tensors
        own_gradient, mass_gradient = gradients[0][..., None], gradients[1][:, None]
        labelled = labelled[..., None]
        masks = _resized(coarse, ctx.size).softmax(2)
        shared = own_gradient + labelled * (mass_gradient @ masks.mT).mT  # (B, h·w, 1)
        masks *= torch.addcmul(-shared, labelled, mass_gradient)
        gradient = to_map(masks.scatter_add_(2, queries[..., None], own_gradient), ctx.size)
        return _through_resize(gradient, coarse), None, None, None


def _through_resize(gradient: Tensor, coarse: Tensor) -> Tensor:
    if gradient.shape == coarse.shape:
        return gradient
    if torch.are_deterministic_algorithms_enabled():  # PyTorch then resizes in another way
        with torch.enable_grad():
            source = coarse.detach().requires_grad_()
            return torch.autograd.grad(resize(source, gradient.shape[2:]), source, gradient)[0]
    backward = torch.ops.aten.upsample_bilinear2d_backward
    return backward(gradient, gradient.shape[2:], coarse.shape, True)
