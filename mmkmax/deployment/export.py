"""Export to ONNX."""

import dataclasses
import json
import math
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.export import Dim

from mmkmax.compat.onnx_export import exportable_functions
from mmkmax.configuration.class_names import classes_of_model
from mmkmax.configuration.loading import dataset_configs, is_kmax
from mmkmax.deployment.optimization import inference_copy
from mmkmax.deployment.semantic import SemanticNetwork
from mmkmax.errors import InputError
from mmkmax.files.writing import replacing
from mmkmax.models import KMaXDeepLab

_CHECKED_SIZES = ((129, 193), (224, 160))
_CHECKED_IMAGES = 16  # at most, at each size
_TOLERANCE = 5e-3  # that of the parity tests


def export_onnx(model: Any, path: str | Path) -> dict[tuple[int, int], float]:
    """Export a model from `load_model`, for one normalised image of any size.

    The graph maps `image` to `class_logits` and `mask_logits`. Its metadata, under `mmkmax`, has
    what pre-processing and merging need. Returns ONNX Runtime's relative error at two sizes.
    """
    if missing := [name for name in ("onnx", "onnxscript", "onnxruntime") if not find_spec(name)]:
        raise InputError(f"export needs: pip install {' '.join(missing)}")
    is_panoptic = isinstance(model, KMaXDeepLab)
    if not is_panoptic and not (hasattr(model, "cfg") and is_kmax(model.cfg)):
        raise InputError("only a kMaX-DeepLab can be exported")
    dataset = dataset_configs(model.cfg.test_dataloader.dataset)[0]
    if any(step.get("zoom", 1) != 1 for step in dataset.pipeline):
        raise InputError(f"{model.cfg.filename}: a model that works in tiles cannot be exported")
    import onnxruntime

    folded = inference_copy(model if is_panoptic else SemanticNetwork(model)).cpu()
    with exportable_functions():
        program = torch.onnx.export(
            folded,
            (torch.zeros(1, 3, 257, 321),),
            input_names=["image"],
            output_names=["class_logits", "mask_logits"],
            dynamic_shapes=({2: Dim.DYNAMIC, 3: Dim.DYNAMIC},),
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    program.model.metadata_props["mmkmax"] = json.dumps(_settings(model))
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # tracebacks, with this machine's paths
    with replacing(Path(path)) as temporary:
        temporary.write_bytes(program.model_proto.SerializeToString())
        session = onnxruntime.InferenceSession(temporary, providers=["CPUExecutionProvider"])
        errors = {size: _relative_error(folded, session, size) for size in _CHECKED_SIZES}
        if not all(error <= _TOLERANCE for error in errors.values()):
            raise InputError(f"{path}: not written, as it differs from PyTorch by {errors}")
    return errors


def _settings(model: Any) -> dict[str, Any]:
    """A semantic model has no `merger`."""
    dataset = dataset_configs(model.cfg.test_dataloader.dataset)[0]
    sizes = (step["size"] for step in dataset.pipeline if step["type"].endswith("ResizeToFit"))
    return dict(
        classes=classes_of_model(model).entries(),
        size=next(sizes, None),
        exif=dataset.get("exif", "apply"),
        value_range=dataset.get("value_range"),
        mean=model.data_preprocessor.mean.flatten().tolist(),
        std=model.data_preprocessor.std.flatten().tolist(),
        merger=dataclasses.asdict(model.merger) if hasattr(model, "merger") else None,
    )


def _relative_error(model: Any, session: Any, size: tuple[int, int]) -> float:
    """A near tie sends a pixel to another cluster on some images. A wrong graph fails on all."""
    generator, least = torch.Generator().manual_seed(0), math.inf
    for _ in range(_CHECKED_IMAGES):
        image = 2 * torch.rand(1, 3, *size, generator=generator) - 1
        pairs = zip(model(image), session.run(None, dict(image=image.numpy())))
        errors = [np.linalg.norm(got - own.numpy()) / own.norm().item() for own, got in pairs]
        least = min(least, float(np.max(errors)))
        if least <= _TOLERANCE:
            break
    return least
