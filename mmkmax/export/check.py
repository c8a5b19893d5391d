"""How far an exported graph is from its network.

Rounding sends a pixel that lies between two clusters to either, and sharp attention magnifies it,
so that PyTorch can differ widely from itself. At each such step PyTorch therefore goes on from the
graph's value, and how far that was from its own counts as error.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch
import torch.nn.functional as F
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn
from torch.linalg import vector_norm
from torch.overrides import TorchFunctionMode

from mmkmax.models.tuning.shapes import fixed_shapes
from mmkmax.structures.sizes import Size


class _Following(TorchFunctionMode):
    def __init__(self, choices: Iterable[np.ndarray], logits: Iterable[np.ndarray]) -> None:
        super().__init__()
        self.choices, self.logits = iter(choices), [torch.from_numpy(one) for one in logits]
        self.errors: list[float] = []

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
    ) -> Any:
        if func in (Tensor.softmax, F.softmax, torch.softmax):
            axis = args[1] if len(args) > 1 else (kwargs or {}).get("dim")
            args = self._same_logits(args[0], axis), *args[1:]
        own = func(*args, **kwargs or {})
        return self._same_choice(own, *args) if func is Tensor.argmax else own

    def _same_logits(self, own: Tensor, axis: int | None) -> Tensor:
        """Take the graph's logits that are nearest to PyTorch's own.

        They cannot go by order, since the graph may have a softmax where PyTorch has a fused
        operator.
        """
        alike = [one.view(own.shape) for one in self.logits if one.numel() == own.numel()] or [own]
        gaps = (one - own for one in alike)  # of which a shift along the axis changes nothing
        errors = [_relative(gap - gap.mean(axis, keepdim=True), own) for gap in gaps]
        self.errors.append(min(errors))
        return alike[np.argmin(errors)].to(own)

    def _same_choice(self, own: Tensor, scores: Tensor, axis: int) -> Tensor:
        choice = next(self.choices, None)
        if choice is None or choice.size != own.numel():
            self.errors.append(np.inf)
            return own
        best = scores.amax(axis, keepdim=True)
        chosen = scores.gather(axis, torch.from_numpy(choice).view(best.shape))
        self.errors.append(_relative(best - chosen, best - scores.amin(axis, keepdim=True)))
        return torch.from_numpy(choice).view_as(own)


def _relative(difference: Tensor, whole: Tensor) -> float:
    return float(vector_norm(difference) / vector_norm(whole).clamp(min=1e-12))


def _in_order_of(expected: Sequence[Tensor], found: Sequence[np.ndarray]) -> list[Tensor]:
    """Put the graph's queries in the order of PyTorch's.

    The seeded head sorts its queries by strength, and rounding may swap two that are alike.
    """
    outputs = [torch.from_numpy(one) for one in found[: len(expected)]]
    distances = torch.cdist(expected[1][0].flatten(1).double(), outputs[1][0].flatten(1).double())
    _, order = linear_sum_assignment(distances.nan_to_num(0, 0).numpy(force=True))
    swapped = [one[:, order] for one in outputs]
    return min(outputs, swapped, key=lambda own: sum(map(torch.dist, own, expected)))


def relative_errors(network: nn.Module, graph: Any, sizes: Iterable[Size]) -> dict[Size, float]:
    """Measure how far a graph is from its network, on an image of noise at each size.

    The error is the largest among the outputs and the steps at which PyTorch follows the graph.
    """
    count, outputs = len(graph.graph.output), graph.graph.output
    choices = [node.output[0] for node in graph.graph.node if node.op_type == "ArgMax"]
    logits = [node.input[0] for node in graph.graph.node if node.op_type == "Softmax"]
    outputs.extend(onnx.ValueInfoProto(name=name) for name in choices + logits)
    session = onnxruntime.InferenceSession(
        graph.SerializeToString(), providers=["CPUExecutionProvider"]
    )
    del outputs[count:]
    errors = {}
    for size in sizes:
        image = 2 * torch.rand(1, 3, *size, generator=torch.Generator().manual_seed(0)) - 1
        found = session.run(None, dict(image=image.numpy()))
        following = _Following(found[count : count + len(choices)], found[count + len(choices) :])
        with fixed_shapes(), following:
            expected = network(image)
        own = [_relative(a - b, b) for a, b in zip(_in_order_of(expected, found), expected)]
        errors[size] = float(np.max(own + following.errors))  # which keeps a NaN
    return errors
