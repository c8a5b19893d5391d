"""A network as an ONNX graph."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import torch
from torch import nn
from torch.export import Dim

from mmkmax.compat.onnx_export import exportable_functions
from mmkmax.deployment.axial_forms import FlatAxialAttention
from mmkmax.deployment.kmeans_forms import ProductKMeansLayer
from mmkmax.deployment.network import Network
from mmkmax.errors import InputError
from mmkmax.models.tuning.forms import use_forms
from mmkmax.structures.sizes import Size


def require_onnx(*others: str) -> None:
    """Say what to install, if a package for export or any of the `others` is missing."""
    if missing := [name for name in ("onnx", "onnxscript", *others) if not find_spec(name)]:
        raise InputError(f"export needs: pip install {' '.join(missing)}")


def takes_one_size(model: nn.Module) -> bool:
    """Tell whether the model's graph is tied to one size, as Swin's is: its code branches on it."""
    return any(hasattr(module, "window_size") for module in model.modules())


def network_graph(
    network: Network,
    size: Size | None = None,
    outputs: Sequence[str] | None = ("class_logits", "mask_logits"),
) -> Any:
    """Trace a network into an ONNX graph for one `image`, by default of any size.

    This changes the network's forms.
    """
    require_onnx()
    use_forms(network, ProductKMeansLayer, FlatAxialAttention)
    with exportable_functions():
        program = torch.onnx.export(
            network,
            (torch.zeros(1, 3, *size or (257, 321)),),
            input_names=["image"],
            output_names=outputs and list(outputs),
            dynamic_shapes=None if size else ({2: Dim.DYNAMIC, 3: Dim.DYNAMIC},),
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # tracebacks, with this machine's paths
    return program.model_proto
