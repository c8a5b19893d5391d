"""Muon, by Jordan et al. (2024), which needs fewer steps than AdamW in a short run.

PyTorch's takes no convolutions, and both it and timm's iterate in bfloat16, which many CPUs lack.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from mmengine.registry import OPTIMIZERS
from torch import Tensor

from mmkmax.errors import InputError

_POLYNOMIAL, _ITERATIONS = (3.4445, -4.775, 2.0315), 5  # the authors'
_LEAST_SIDE = 16  # narrower matrices are left to AdamW


@OPTIMIZERS.register_module("KMaXMuon")
class Muon(torch.optim.AdamW):
    """Steps each kernel along its orthogonalised momentum, and all other weights as AdamW does.

    Args:
        params: The weights, or groups of them.
        momentum: Of the kernels, in Nesterov's form.
        step_size: The root mean square of a kernel's step, over the rate. AdamW's is about 0.2, so
            the two take the same `lr` and `weight_decay`.
        adamw: The arguments of `torch.optim.AdamW`.
    """

    def __init__(
        self, params: Any, momentum: float = 0.9, step_size: float = 0.3, **adamw: Any
    ) -> None:
        if adamw.get("maximize"):
            raise InputError("`KMaXMuon` has no `maximize`")
        super().__init__(params, **adamw)
        self.defaults.update(momentum=momentum, step_size=step_size)
        for group in self.param_groups:  # where a scheduler looks for them
            group.update(self.defaults | group)
        self._step_supports_amp_scaling = False  # so float16's gradients come unscaled and finite

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        gradients = {}
        for group in self.param_groups:
            alike = defaultdict(list)
            for kernel in filter(_is_kernel, group["params"]):
                alike[kernel.shape].append(kernel)
                gradients[kernel] = kernel.grad
            for kernels in alike.values():
                self._step_kernels(kernels, self.defaults | group)
        for kernel in gradients:  # AdamW passes over a weight that has none
            kernel.grad = None
        super().step()
        for kernel, gradient in gradients.items():
            kernel.grad = gradient
        return loss

    def _step_kernels(self, kernels: list[Any], group: dict[str, Any]) -> None:
        """Update kernels of one shape together, which spares a GPU many small launches."""
        directions = []
        for kernel in kernels:
            state = self.state[kernel]
            if "momentum_buffer" not in state:  # AdamW expects a `step` in any state that it loads
                state.update(step=torch.zeros(()), momentum_buffer=torch.zeros_like(kernel))
            mean = state["momentum_buffer"].lerp_(kernel.grad, 1 - group["momentum"])
            directions.append(kernel.grad.lerp(mean, group["momentum"]).movedim(1, -1))
        stacked = torch.stack(directions)  # as the kernels are stored, with their channels last
        matrices = orthogonalized(stacked.flatten(2))
        rate = group["lr"] * group["step_size"] * math.sqrt(max(matrices.shape[1:]))
        for kernel, step in zip(kernels, matrices.reshape(stacked.shape).movedim(-1, 2)):
            kernel.mul_(1 - group["lr"] * group["weight_decay"]).sub_(step, alpha=rate)


def _is_kernel(weight: Tensor) -> bool:
    """Whether a weight has a gradient, and is a wide matrix or a kernel that mixes channels."""
    if weight.grad is None or weight.dim() < 2 or weight.shape[1] == 1:
        return False
    return min(len(weight), weight.shape[1:].numel()) >= _LEAST_SIDE


def orthogonalized(matrices: Tensor) -> Tensor:
    """Bring the singular values of (B, M, N) matrices near 1, by the Newton–Schulz iteration.

    It runs on the Gram matrices, which for a 3×3 kernel are nine times smaller. That magnifies
    rounding, so they are in float64, which no setting of PyTorch's precision changes.
    """
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalized(matrices.mT).mT
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-7)
    gram = (matrices @ matrices.mT).double()
    (first, third, fifth), product = _POLYNOMIAL, None
    for left in reversed(range(_ITERATIONS)):
        factor = torch.baddbmm(gram, gram, gram, beta=third, alpha=fifth)
        factor.diagonal(dim1=1, dim2=2).add_(first)
        product = factor if product is None else factor @ product
        gram = factor @ gram @ factor if left else gram
    assert product is not None
    return product.to(matrices) @ matrices
