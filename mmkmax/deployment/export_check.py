"""How far an exported graph is from its network.

Rounding sends a pixel that lies between two clusters to either, and all that follows then differs.
So PyTorch takes each of the graph's choices, and what a choice loses to the best counts as error.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from mmkmax.structures.sizes import Size


class _Following(TorchFunctionMode):
    def __init__(self, choices: Iterable[np.ndarray]) -> None:
        super().__init__()
        self.choices, self.losses = iter(choices), []  # type: Any, list[float]

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
    ) -> Any:
        own = func(*args, **kwargs or {})
        if func is not Tensor.argmax:
            return own
        choice = next(self.choices, None)
        if choice is None or choice.size != own.numel():
            self.losses.append(np.inf)
            return own
        scores, axis = args[0], args[1]
        best = scores.amax(axis, keepdim=True)
        chosen = scores.gather(axis, torch.from_numpy(choice).view(best.shape))
        spread = best - scores.amin(axis, keepdim=True)
        self.losses.append(_relative(best - chosen, spread))
        return torch.from_numpy(choice).view_as(own)


def _relative(difference: Tensor, whole: Tensor) -> float:
    return float(difference.double().norm() / whole.double().norm().clamp(min=1e-12))


def relative_errors(network: nn.Module, graph: Any, sizes: Iterable[Size]) -> dict[Size, float]:
    """On an image of noise at each size: the largest of the outputs' and the choices'."""
    count, outputs = len(graph.graph.output), graph.graph.output
    choices = [node.output[0] for node in graph.graph.node if node.op_type == "ArgMax"]
    outputs.extend(onnx.ValueInfoProto(name=name) for name in choices)
    session = onnxruntime.InferenceSession(
        graph.SerializeToString(), providers=["CPUExecutionProvider"]
    )
    del outputs[count:]
    errors = {}
    for size in sizes:
        image = 2 * torch.rand(1, 3, *size, generator=torch.Generator().manual_seed(0)) - 1
        found = session.run(None, dict(image=image.numpy()))
        with _Following(found[count:]) as following:
            expected = network(image)
        own = [_relative(torch.from_numpy(a) - b, b) for a, b in zip(found, expected)]
        errors[size] = float(np.max(own + following.losses))  # which keeps a NaN
    return errors
