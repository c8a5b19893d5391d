"""An exported graph as a model, so that `predict` and the inferencer run it as any other."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch.nn.functional as F
from mmengine.config import Config
from torch import Tensor, nn

from mmkmax.deployment.onnx_graph import require_onnx
from mmkmax.deployment.onnx_runtime import OnnxRuntime
from mmkmax.errors import InputError
from mmkmax.files.images import Reading
from mmkmax.inference.combinations import Feature, check_combination
from mmkmax.models import KMaXDeepLab
from mmkmax.models.task_modules import Geometry
from mmkmax.models.task_modules.class_scores import class_scores, class_segments, last_as_classes
from mmkmax.structures import ClassSpec

_RESIZING: tuple[str, ...] = "size", "zoom", "overlap", "pad"


class OnnxModel(KMaXDeepLab):
    """A model whose network is an exported graph, and which has no layers of its own.

    Args:
        path: The .onnx file.
        classes, others: As for `KMaXDeepLab`.
        merger: The merger's config. Without one it is a semantic model, with a segment a class.
        class_queries: The last masks are the classes' own, and alone give the semantic result.
    """

    def __init__(
        self,
        path: str,
        classes: ClassSpec,
        merger: Mapping[str, Any] | None,
        class_queries: bool = False,
        **others: Any,
    ) -> None:
        nothing = dict(type=nn.Identity)
        super().__init__(classes, nothing, nothing, merger or dict(type=_ByClass), **others)
        self.is_thing &= merger is not None
        self.runtime = OnnxRuntime(Path(path), self.logits_from)
        self.class_queries = class_queries

    def merge(
        self, class_logits: Tensor, mask_logits: Tensor, geometry: Geometry, **wanted: bool
    ) -> dict[str, Any]:
        if self.class_queries and self.merges_by_pixel():
            class_logits, mask_logits = last_as_classes(mask_logits, len(self.classes))
        return super().merge(class_logits, mask_logits, geometry, **wanted)


class _ByClass:
    """Stands in for the merger of a semantic graph.

    As MMSegmentation does, it resizes the classes' scores, and not the masks' logits.
    """

    def __call__(
        self, class_logits: Tensor, mask_logits: Tensor, _: Tensor, sizes: Geometry, **wanted: bool
    ) -> dict[str, Any]:
        scores = class_scores(class_logits[None], mask_logits[None], sizes.padded)
        scores = scores[..., : sizes.resized[0], : sizes.resized[1]]
        (scores,) = F.interpolate(scores, sizes.original, mode="bilinear")
        return class_segments(*scores.max(0, keepdim=True))


def config_of_graph(path: Path) -> Config:
    """Make a graph's config from the metadata that `export` wrote.

    Older files lack the keys that have defaults here.
    """
    settings, shape = _read(path)
    if not settings.get("is_complete", settings["size"] is not None):
        check_combination(Feature.ONNX_FILE | Feature.OWN_STEPS, path)
    resizing = {key: settings[key] for key in _RESIZING if key in settings}
    if all(shape[2:]):
        resizing.update(size=shape[2:], pad=True)
    model = dict(
        type=f"{__name__}.{OnnxModel.__name__}",
        path=str(path),
        classes=settings["classes"],
        merger=settings["merger"] and dict(settings["merger"], type="MaskWiseMerger"),
        class_queries=settings.get("class_queries", False),
        data_preprocessor=dict(
            type="KMaXDataPreprocessor", mean=settings["mean"], std=settings["std"]
        ),
    )
    steps = [
        dict(type="LoadImageFromFile", _scope_="mmkmax"),
        dict(resizing, type="ResizeToFit"),
        dict(type="PackPanopticInputs"),
    ]
    dataset = dict(pipeline=steps, **Reading.of(settings).stored())
    flips = settings.get("trained_flips", ["horizontal"])
    cfg = Config(dict(model=model, test_dataloader=dict(dataset=dataset), trained_flips=flips))
    object.__setattr__(cfg, "_filename", str(path))  # MMEngine would read the file as text
    return cfg


def _read(path: Path) -> tuple[dict[str, Any], list[int]]:
    """Read a graph's metadata, and its input's shape with 0 for a side that may vary."""
    require_onnx("onnxruntime")
    import onnx
    from google.protobuf.message import DecodeError

    try:
        graph = onnx.load(path, load_external_data=False)
        settings = json.loads({one.key: one.value for one in graph.metadata_props}["mmkmax"])
    except (DecodeError, KeyError):
        raise InputError(f"{path}: it is damaged, or `mmkmax export` did not write it") from None
    shape = [side.dim_value for side in graph.graph.input[0].type.tensor_type.shape.dim]
    if len(shape) != 4:
        raise InputError(f"{path}: it is a whole graph, which examples/onnx_predict.py runs")
    return settings, shape
