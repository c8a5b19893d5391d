"""Export to ONNX."""

import dataclasses
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from mmengine.model import BaseModel

from mmkmax.configuration.class_names import classes_of_model
from mmkmax.configuration.pipelines import trained_flips
from mmkmax.deployment.network import DTYPES, Network, inference_copy
from mmkmax.deployment.onnx_graph import network_graph, require_onnx
from mmkmax.errors import InputError
from mmkmax.files.writing import replacing
from mmkmax.inference.combinations import Feature, held
from mmkmax.inference.input_spec import InputSpec
from mmkmax.inference.optimization import checked_model, graph_size
from mmkmax.models import KMaXModel
from mmkmax.models.seeded import SeededKMaXDeepLab
from mmkmax.structures.sizes import Size

_OTHER_SIZE = 224, 160  # neither traced nor of the form 32k + 1
_TOLERANCES = dict(fp32=1e-3, fp16=2e-2)


def export_onnx(
    model: BaseModel,
    path: str | Path,
    *,
    whole: bool = False,
    size: Sequence[int] | None = None,
    precision: str = "fp32",
) -> dict[Size, float]:
    """Export a model to an ONNX file, and return ONNX Runtime's relative error by size.

    The graph maps one normalised `image` to `class_logits` and `mask_logits`. Its metadata, under
    `mmkmax`, has what pre-processing and merging need. A tiled model's graph takes one tile.

    Args:
        model: A kMaX-DeepLab from `load_model`.
        path: The file to write.
        whole: Put pre-processing and merging in the graph too. It maps (H, W, 3) RGB bytes to
            `segment_ids`, and each segment's `labels`, `scores` and `areas`.
        size: The height and width of `image`; by default any, or with Swin the config's.
        precision: Of the network's inside: "fp32" or "fp16".
    """
    require_onnx("onnxruntime")
    _check_options(model, size, precision)
    asked = Feature.EXPORT | held({Feature.WHOLE: whole, Feature.FIXED_WHOLE: whole and size})
    model, spec = checked_model(model, asked), InputSpec.of(model.cfg)
    from mmkmax.export.check import relative_errors
    from mmkmax.export.whole_graph import whole_graph

    asked_size = (size[0], size[1]) if size else None
    fixed = (spec.only_size if whole else asked_size) or graph_size(model)
    dtype = DTYPES[precision]
    graph = network_graph(Network(inference_copy(model, dtype).cpu(), dtype), fixed)
    sizes = [fixed] if fixed else [spec.size or (129, 193), _OTHER_SIZE]
    errors = relative_errors(Network(inference_copy(model).cpu()), graph, sizes)
    if not all(error <= _TOLERANCES[precision] for error in errors.values()):
        overflows = precision == "fp16" and not all(map(math.isfinite, errors.values()))
        cause = "; its values may be too large for fp16" if overflows else ""
        raise InputError(f"{path}: not written, as it differs from PyTorch by {errors}{cause}")
    settings = _settings(model)
    if whole:
        graph = whole_graph(graph, settings, size)
    graph.metadata_props.add(key="mmkmax", value=json.dumps(settings))
    with replacing(Path(path)) as temporary:
        temporary.write_bytes(graph.SerializeToString())
    return errors


def _check_options(model: BaseModel, size: Sequence[int] | None, precision: str) -> None:
    if not hasattr(model, "cfg"):
        raise InputError("only a kMaX-DeepLab as `load_model` gives it can be exported")
    if precision not in _TOLERANCES:
        raise InputError(f"the precision {precision!r} is none of {', '.join(_TOLERANCES)}")
    if size is not None and (len(size) != 2 or min(size) < 1):
        raise InputError(f"`size` is {size}, not a height and a width")


def _settings(model: KMaXModel) -> dict[str, Any]:
    norms = dict(model.data_preprocessor.named_buffers())  # a backbone may overrule the config's
    return dict(
        InputSpec.of(model.cfg).description(),
        **{key: norms[key].flatten().tolist() for key in norms.keys() & {"mean", "std"}},
        classes=classes_of_model(model).entries(),
        merger=model.merger and dataclasses.asdict(model.merger),
        class_queries=_has_class_queries(model),
        trained_flips=trained_flips(model.cfg),
    )


def _has_class_queries(model: KMaXModel) -> bool:
    """Whether the semantic result of a model without things comes from its last masks alone."""
    if not isinstance(model, SeededKMaXDeepLab) or model.is_thing.any():
        return False
    count = len(model.classes)
    logits = torch.zeros(count + 1, count + 1, device=model.is_thing.device)  # one query more
    return len(model.head.class_queries(logits, logits[..., None])[0]) == count
