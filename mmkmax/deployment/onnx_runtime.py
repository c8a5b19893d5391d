"""A network in ONNX Runtime, on a CPU."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from mmengine.logging import print_log
from torch import Tensor

from mmkmax.deployment.graph_cache import cached_graph, fingerprint
from mmkmax.deployment.network import DenseNetwork
from mmkmax.deployment.onnx_graph import network_graph, require_onnx
from mmkmax.errors import InputError
from mmkmax.models.base import KMaXModel, Logits
from mmkmax.structures.sizes import Size


def each_image(run: Callable[[np.ndarray], Sequence[np.ndarray]], inputs: Tensor) -> list[Tensor]:
    """Compute a batch's outputs with a graph that takes one image at a time."""
    results = [run(one.numpy()) for one in inputs.detach().float().contiguous().cpu().split(1)]
    return [torch.cat([*map(torch.from_numpy, parts)]).to(inputs.device) for parts in zip(*results)]


def check_size(inputs: Tensor, size: Size | None) -> None:
    """Refuse inputs of another size than the graph's own, if it has one."""
    if size and inputs.shape[2:] != tuple(size):
        raise InputError(f"this graph takes only the size {size}, not {tuple(inputs.shape[2:])}")


class OnnxRuntime:
    """Computes a network's logits in ONNX Runtime. Several threads may call it.

    Args:
        path: The graph's file.
        finish: From the graph's outputs to the logits.
    """

    def __init__(self, path: Path, finish: Callable[[Sequence[Tensor]], Logits]) -> None:
        require_onnx("onnxruntime")
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = torch.get_num_threads()
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # merging follows
        options.log_severity_level = 3  # or it warns of each constant that it cannot fold
        self._session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
        height, width = self._session.get_inputs()[0].shape[2:]
        self._size, self._finish = (height, width) if isinstance(height, int) else None, finish

    def __call__(self, inputs: Tensor) -> Logits:
        check_size(inputs, self._size)
        return self._finish(
            each_image(lambda one: self._session.run(None, dict(image=one)), inputs)
        )


def converted_to_onnx(model: KMaXModel, size: Size | None) -> Path:
    """Convert a model from `inference_copy`, up to its `dense_outputs`, to a cached file."""

    def write(path: Path) -> None:
        print_log("Converting the model to a graph", "current")
        path.write_bytes(network_graph(DenseNetwork(model), size, None).SerializeToString())

    return cached_graph("onnx/network.onnx", write, fingerprint(model, size))
