"""Export to ONNX."""

import dataclasses
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmkmax.configuration.class_names import classes_of_model
from mmkmax.configuration.pipelines import (
    is_tiled,
    loading_steps,
    resizing_steps,
    step_name,
    tested_dataset,
)
from mmkmax.deployment.network import DTYPES, Network, inference_copy
from mmkmax.deployment.onnx_graph import network_graph, only_size, require_onnx
from mmkmax.deployment.semantic import kmax_head
from mmkmax.errors import InputError
from mmkmax.files.writing import replacing
from mmkmax.structures.sizes import Size

_OTHER_SIZE = 224, 160  # neither traced nor of the form 32k + 1
_TOLERANCES = dict(fp32=1e-3, fp16=2e-2)


def export_onnx(
    model: Any,
    path: str | Path,
    *,
    whole: bool = False,
    size: Sequence[int] | None = None,
    precision: str = "fp32",
) -> dict[Size, float]:
    """Export a model from `load_model`, and return ONNX Runtime's relative error by size.

    The graph maps one normalised `image` to `class_logits` and `mask_logits`. Its metadata, under
    `mmkmax`, has what pre-processing and merging need.

    Args:
        whole: Put those in the graph too. It maps (H, W, 3) RGB bytes to `segment_ids`, and each
            segment's `labels`, `scores` and `areas`.
        size: The height and width of `image`; by default any, or with Swin the config's.
        precision: Of the network's inside: "fp32" or "fp16".
    """
    require_onnx("onnxruntime")
    _check(model, whole, size, precision)
    from mmkmax.deployment.export_check import relative_errors
    from mmkmax.deployment.whole_graph import whole_graph

    settings = _settings(model)
    own_size = tuple(settings["size"] or (129, 193))
    fixed: Any = (own_size if settings["pad"] else None) if whole else size and tuple(size)
    fixed = fixed or only_size(model)
    dtype = DTYPES[precision]
    graph = network_graph(Network(inference_copy(model, dtype).cpu(), dtype), fixed)
    sizes: Any = [fixed] if fixed else [own_size, _OTHER_SIZE]
    errors = relative_errors(Network(inference_copy(model).cpu()), graph, sizes)
    if not all(error <= _TOLERANCES[precision] for error in errors.values()):
        overflows = precision == "fp16" and not all(map(math.isfinite, errors.values()))
        cause = "; its values may be too large for fp16" if overflows else ""
        raise InputError(f"{path}: not written, as it differs from PyTorch by {errors}{cause}")
    if whole:
        graph = whole_graph(graph, settings, size)
    graph.metadata_props.add(key="mmkmax", value=json.dumps(settings))
    with replacing(Path(path)) as temporary:
        temporary.write_bytes(graph.SerializeToString())
    return errors


def _check(model: Any, whole: bool, size: Sequence[int] | None, precision: str) -> None:
    if kmax_head(model) is None or not hasattr(model, "cfg") or getattr(model, "runtime", None):
        raise InputError("only a kMaX-DeepLab as `load_model` gives it can be exported")
    if precision not in _TOLERANCES:
        raise InputError(f"the precision {precision!r} is none of {', '.join(_TOLERANCES)}")
    if size is not None and (len(size) != 2 or min(size) < 1):
        raise InputError(f"`size` is {size}, not a height and a width")
    name, pipeline = model.cfg.filename, tested_dataset(model.cfg).pipeline
    if is_tiled(pipeline):
        raise InputError(
            f"{name}: a model that works in tiles cannot be exported; train one with `zoom` 1"
        )
    steps = [step for step in pipeline[:-1] if step not in loading_steps(pipeline)]
    steps = [step for step in steps if step_name(step) != "SegmentsToSemantic"]
    is_sliding = model.test_cfg.get("mode") == "slide"
    if whole and (len(steps) != 1 or not resizing_steps(steps) or is_sliding):
        raise InputError(f"{name}: a whole graph can only resize by `ResizeToFit`, and run once")


def _settings(model: Any) -> dict[str, Any]:
    """A semantic model has no `merger`."""
    dataset = tested_dataset(model.cfg)
    resizing: Any = next(iter(resizing_steps(dataset.pipeline)), {})
    return dict(
        classes=classes_of_model(model).entries(),
        size=resizing.get("size"),
        pad=resizing.get("pad", True),
        exif=dataset.get("exif", "apply"),
        value_range=dataset.get("value_range"),
        mean=model.data_preprocessor.mean.flatten().tolist(),
        std=model.data_preprocessor.std.flatten().tolist(),
        merger=dataclasses.asdict(model.merger) if hasattr(model, "merger") else None,
    )
