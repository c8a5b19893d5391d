"""Resizing, a network and merging as one graph of standard ONNX operators."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import compose, inliner, numpy_helper

from mmkmax.export.whole_graph.merging import by_pixel, panoptic, semantic
from mmkmax.export.whole_graph.resizing import fitted
from mmkmax.structures.merging import is_pixel_wise

_RESULTS = "segment_ids", "labels", "scores", "areas"


def whole_graph(network: Any, settings: Mapping[str, Any], size: Sequence[int] | None) -> Any:
    """Put resizing before a network's graph, and merging after it.

    `settings` are the export's metadata, and `size` fixes that of the image.
    """
    is_thing = np.array([one["isthing"] for one in settings["classes"]])
    merger = settings["merger"] or {}
    constants = {
        "size": settings["size"],
        "least_padded": settings["size"] if settings["pad"] else (1, 1),
        "most_scale": 1 if settings["zoom"] == "native" else np.inf,
        "mean": np.reshape(settings["mean"], (3, 1, 1)),
        "std": np.reshape(settings["std"], (3, 1, 1)),
        "is_thing": is_thing,
        "class_queries": settings["class_queries"],
        "top_query": merger.get("semantic_rule") == "top_query",
        **merger,
    }
    merging = by_pixel if is_pixel_wise(merger.get("pixel_wise", False), is_thing) else panoptic
    before = _bound(fitted, "before/", constants, network)
    after = _bound(merging if merger else semantic, "after/", constants, network)
    _add_prefix(network.graph, "network/")
    graph = compose.merge_models(before, network, [("before/batch", "network/image")])
    links = [(f"network/{name}", f"after/{name}") for name in ("class_logits", "mask_logits")]
    graph = compose.merge_models(graph, after, [*links, ("before/geometry", "after/geometry")])

    (image,) = graph.graph.input
    graph.graph.node.insert(0, onnx.helper.make_node("Identity", ["image"], [image.name]))
    image.name = "image"
    for axis, side in zip(image.type.tensor_type.shape.dim, size or ()):
        axis.dim_value = side
    for output, name in zip(graph.graph.output, _RESULTS, strict=True):
        graph.graph.node.append(onnx.helper.make_node("Identity", [output.name], [name]))
        output.name = name
    return graph


def _bound(script: Any, prefix: str, constants: Mapping[str, Any], like: Any) -> Any:
    """Turn a script into a model, in which the inputs that `constants` has are fixed."""
    model = inliner.inline_local_functions(script.to_model_proto())
    for one in [one for one in model.graph.input if one.name in constants]:
        dtype = onnx.helper.tensor_dtype_to_np_dtype(one.type.tensor_type.elem_type)
        value = np.array(constants[one.name], dtype)
        model.graph.initializer.append(numpy_helper.from_array(value, one.name))
        model.graph.input.remove(one)
    # These operators mean the same from version 18 on.
    model.ir_version = like.ir_version
    del model.opset_import[:]
    model.opset_import.extend(like.opset_import)
    _add_prefix(model.graph, prefix)
    return model


def _add_prefix(graph: Any, prefix: str) -> None:
    """Prefix every name in a graph.

    `compose.add_prefix` misses what a loop's body takes from outside it.
    """
    for one in (*graph.input, *graph.output, *graph.initializer, *graph.value_info, *graph.node):
        one.name = prefix + one.name
    for node in graph.node:
        for names in (node.input, node.output):
            names[:] = [name and prefix + name for name in names]
        for attribute in node.attribute:
            if attribute.HasField("g"):
                _add_prefix(attribute.g, prefix)
