"""A model's network in OpenVINO, on a CPU."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import torch
from torch import Tensor

from mmkmax.compat.telemetry import import_quietly
from mmkmax.deployment.graph_cache import cached_graph, fingerprint
from mmkmax.deployment.onnx_runtime import check_size, converted_to_onnx, each_image
from mmkmax.deployment.quantization import quantized
from mmkmax.errors import InputError
from mmkmax.models.base import KMaXModel, Logits
from mmkmax.structures.sizes import Size


@cache
def _core() -> Any:
    """Return the process's one OpenVINO core.

    Freeing several out of order leaves a freed signal stack in use.
    """
    return import_quietly("openvino").Core()


def openvino_precisions() -> list[str]:
    """List the precisions that OpenVINO offers on this CPU."""
    offered = _core().get_property("CPU", "OPTIMIZATION_CAPABILITIES")
    return ["fp32", "bf16", "int8"] if "BF16" in offered else ["fp32", "int8"]


class OpenVINORuntime:
    """Computes a network's logits in OpenVINO.

    A graph of one size is faster, but takes seconds to compile. So the first size that comes gets
    one, and all others share a graph of any size.

    Args:
        model: A model from `inference_copy`.
        size: The only one that the graph takes, if it cannot take any.
        precision: "fp32", "bf16" or "int8".
        calibration: The network's inputs, for int8. Other layers are then in bf16, if there is any.
    """

    def __init__(
        self, model: KMaXModel, size: Size | None, precision: str, calibration: Sequence[Tensor]
    ) -> None:
        self._model, self._size = model, size
        has_bf16 = "bf16" in openvino_precisions()
        if precision == "bf16" and not has_bf16:
            raise InputError("OpenVINO has no bf16 on this CPU; use fp32 or int8")

        def write(path: Path) -> None:
            graph = self._read(converted_to_onnx(model, size))
            graph = quantized(graph, calibration) if calibration else graph
            import_quietly("openvino").save_model(graph, path, compress_to_fp16=False)

        path = cached_graph("openvino/network.xml", write, fingerprint(model, size, *calibration))
        self._graph = self._read(path)
        self._settings = dict(
            INFERENCE_PRECISION_HINT="bf16" if has_bf16 and precision != "fp32" else "f32",
            INFERENCE_NUM_THREADS=torch.get_num_threads(),
            ENABLE_CPU_PINNING=False,  # or several processes would share the first cores
            CACHE_DIR=str(path.parent),
        )
        self._compiled: dict[Size | None, Any] = {}
        self._lock = Lock()  # a compiled graph has one set of buffers, and uses every core anyway

    def _read(self, path: Path) -> Any:
        try:
            return _core().read_model(path)
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"{path.parent}: {cause}. Delete it, and it is made again") from error

    def _compiled_for(self, size: Size) -> Any:
        key = size if size in self._compiled or not self._compiled else None
        if key not in self._compiled:
            graph = self._graph.clone()
            if key:
                graph.reshape([1, 3, *size])
            self._compiled[key] = _core().compile_model(graph, "CPU", self._settings)
        return self._compiled[key]

    def __call__(self, inputs: Tensor) -> Logits:
        check_size(inputs, self._size)
        with self._lock:
            compiled = self._compiled_for((inputs.shape[2], inputs.shape[3]))
            outputs = each_image(lambda one: compiled(one, share_inputs=True).to_tuple(), inputs)
        return self._model.logits_from(outputs)
