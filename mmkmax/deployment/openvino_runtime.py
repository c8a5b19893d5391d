"""A model's network in OpenVINO. Converting takes minutes, so the result is cached."""

import hashlib
import inspect
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from filelock import FileLock
from mmengine.logging import print_log
from torch import Tensor

from mmkmax.compat.telemetry import import_quietly
from mmkmax.deployment.calibration import network_inputs
from mmkmax.deployment.network import Network
from mmkmax.deployment.onnx_graph import network_graph, only_size
from mmkmax.deployment.quantization import quantized
from mmkmax.errors import InputError
from mmkmax.models.seeded import SeededKMaXDeepLab
from mmkmax.models.seeded.votes import Votes
from mmkmax.structures.sizes import Size
from mmkmax.weights.cache import cache_folder

_SETTINGS = int, float, str, list, tuple


def openvino_precisions() -> list[str]:
    """On this CPU."""
    offered = import_quietly("openvino").Core().get_property("CPU", "OPTIMIZATION_CAPABILITIES")
    return ["fp32", "bf16", "int8"] if "BF16" in offered else ["fp32", "int8"]


class _VotingNetwork(Network):
    """Stops before the clustering, whose coordinates need float32."""

    model: SeededKMaXDeepLab

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.model.votes(image))


class OpenVINORuntime:
    """Computes the logits of a model from `inference_copy`.

    A graph of one size is faster, but takes seconds to compile. So the first size that comes gets
    one, and all others share a graph of any size.

    Args:
        images: To calibrate on, for int8. The other layers are then in bf16, if the CPU has it.
    """

    def __init__(self, model: Any, precision: str, images: Sequence[Path]) -> None:
        self._model, self._core = model, import_quietly("openvino").Core()
        has_bf16 = "bf16" in openvino_precisions()
        if precision == "bf16" and not has_bf16:
            raise InputError("OpenVINO has no bf16 on this CPU; use fp32 or int8")
        path = _converted(model, list(network_inputs(model, images)) if images else [])
        self._settings = dict(
            INFERENCE_PRECISION_HINT="bf16" if has_bf16 and precision != "fp32" else "f32",
            INFERENCE_NUM_THREADS=torch.get_num_threads(),
            ENABLE_CPU_PINNING=False,  # or several processes would share the first cores
            CACHE_DIR=str(path.parent),
        )
        try:
            self._graph = self._core.read_model(path)
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"{path.parent}: {cause}. Delete it, and it is made again") from error
        self._compiled: dict[Size | None, Any] = {}

    def _compiled_for(self, size: Size) -> Any:
        shape = import_quietly("openvino").PartialShape([1, 3, *size])
        if not self._graph.input().get_partial_shape().compatible(shape):
            raise InputError(f"this model takes only its config's size in OpenVINO, not {size}")
        key = size if size in self._compiled or not self._compiled else None
        if key not in self._compiled:
            graph = self._graph.clone()
            if key:
                graph.reshape(shape)
            self._compiled[key] = self._core.compile_model(graph, "CPU", self._settings)
        return self._compiled[key]

    def __call__(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        images = inputs.detach().float().contiguous().split(1)
        compiled = self._compiled_for((inputs.shape[2], inputs.shape[3]))
        results = (compiled(one.numpy(), share_inputs=True).to_tuple() for one in images)
        outputs: Any = [torch.cat([*map(torch.from_numpy, parts)]) for parts in zip(*results)]
        if isinstance(self._model, SeededKMaXDeepLab):
            return self._model.head.cluster(Votes(*outputs))
        return tuple(outputs)


def _converted(model: Any, calibration: Sequence[Tensor]) -> Path:
    """Of several processes, one converts while the others wait."""
    path = cache_folder() / "openvino" / _fingerprint(model, calibration) / "network.xml"
    if not path.is_file():
        root = path.parents[1]
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(path.parent.with_suffix(".lock")):
            if not path.is_file():
                graph = _graph(model, calibration)
                print_log(f"Keeping the converted model in {path.parent}", "current")
                with TemporaryDirectory(dir=root) as folder:
                    unfinished = Path(folder, "model", path.name)
                    import_quietly("openvino").save_model(graph, unfinished, compress_to_fp16=False)
                    unfinished.parent.replace(path.parent)
    return path


def _graph(model: Any, calibration: Sequence[Tensor]) -> Any:
    core = import_quietly("openvino").Core()
    if calibration:
        return quantized(core.read_model(_converted(model, [])), calibration)
    print_log("Converting the model for OpenVINO", "current")
    if isinstance(model, SeededKMaXDeepLab):
        graph = network_graph(_VotingNetwork(model), only_size(model), Votes._fields)
    else:
        graph = network_graph(Network(model), only_size(model))
    return core.read_model(graph.SerializeToString())


def _fingerprint(model: Any, calibration: Sequence[Tensor]) -> str:
    """Of all that the graph depends on: weights, settings, and the code of each module."""
    digest = hashlib.sha256(
        repr((import_quietly("openvino").__version__, only_size(model))).encode()
    )
    for tensor in (*model.state_dict().values(), *calibration):
        digest.update(tensor.numpy().tobytes())
    modules = [one for name, one in model.named_modules() if name != "data_preprocessor"]
    for module in modules:
        plain = (one for one in vars(module).items() if isinstance(one[1], _SETTINGS))
        digest.update(repr((type(module), module.extra_repr(), sorted(plain))).encode())
    kinds = {kind for module in modules for kind in type(module).__mro__}
    sources = {getattr(inspect.getmodule(kind), "__file__", None) or __file__ for kind in kinds}
    for source in sorted({*map(Path, sources), *Path(__file__).parent.glob("*.py")}):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]
