"""Batch normalisation as the paper uses it."""

from typing import Any

import torch
import torch.nn.functional as F
from mmengine.dist import get_world_size
from mmengine.registry import MODELS
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from mmkmax.models.layers.maps import to_map, to_tokens
from mmkmax.models.tuning.activations import gelu
from mmkmax.models.tuning.batch_norm import batch_norm


@MODELS.register_module("KMaXBN")  # in the root registry, so that any library's backbone finds it
class BatchNorm(_BatchNorm):
    """Normalises axis 1 of any tensor, over all processes, on a GPU or a CPU.

    Args:
        num_features, eps, momentum, kwargs: As for PyTorch's batch norms, with the paper's
            defaults.
    """

    is_synchronized = True  # so `sync_bn` leaves it

    def __init__(
        self, num_features: int, eps: float = 1e-3, momentum: float = 0.01, **kwargs: Any
    ) -> None:
        super().__init__(num_features, eps, momentum, **kwargs)

    def _check_input_dim(self, input: Tensor) -> None:
        """Accept a tensor of any rank."""

    def _has_batch(self, x: Tensor) -> bool:
        """Whether to use the batch's statistics. One pooled or tiny image has no variance."""
        return self.training and (get_world_size() > 1 or x.numel() > self.num_features)

    def forward(self, input: Tensor) -> Tensor:
        if self.training and not self._has_batch(input):
            state = self.running_mean, self.running_var, self.weight, self.bias
            return F.batch_norm(input, *state, eps=self.eps)
        if self.num_features == 1 and input.dim() > 2 and input.device.type != "cpu":
            # CUDA gives each channel of a map one block of threads, but spreads a column over many.
            return self.forward(input.reshape(-1, 1)).view_as(input)
        is_shared = self.training and get_world_size() > 1
        return batch_norm(self, input) if is_shared else super().forward(input)

    def with_gelu(self, x: Tensor) -> Tensor:
        """Compute `gelu(self(x))` in less memory."""
        return batch_norm(self, x, gelu=True) if self._has_batch(x) else gelu(self(x))


def set_momentum(model: nn.Module, momentum: float) -> None:
    """Set the momentum of all our batch norms in a model.

    Args:
        model: Any module.
        momentum: The share of each batch in the running statistics.
    """
    for module in model.modules():
        if isinstance(module, BatchNorm):
            module.momentum = momentum


def scale_and_shift(norm: Any) -> tuple[Tensor, Tensor]:
    """Give the affine map that a batch norm is at inference.

    Args:
        norm: Any batch norm with weights and running statistics.
    """
    scale = norm.weight * (norm.running_var + norm.eps).rsqrt()
    return scale, norm.bias - norm.running_mean * scale


class NormalizedSum(nn.Module):
    """Normalises several terms in one batch norm, and adds them up.

    Args:
        num_terms: How many terms there are.
        channels: The width of each. The norm's channels are ordered (term, channel).
    """

    def __init__(self, num_terms: int, channels: int) -> None:
        super().__init__()
        self.norm = BatchNorm(num_terms * channels)

    def forward(self, *terms: Tensor) -> Tensor:
        return self.norm(torch.cat(terms, 1)).unflatten(1, (len(terms), -1)).sum(1)


class ChannelNorm(nn.LayerNorm):
    """Layer norm over the channels of a map."""

    def forward(self, input: Tensor) -> Tensor:
        return to_map(super().forward(to_tokens(input)), input.shape[2:])
