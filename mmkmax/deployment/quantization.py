"""int8 convolutions, by NNCF. OpenVINO cannot compile what its defaults make of the attention."""

import logging
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from mmkmax.compat.telemetry import import_quietly


def quantized(graph: Any, inputs: Sequence[Tensor]) -> Any:
    """Quantise an OpenVINO graph's convolutions to int8, with ranges from sample `inputs`."""
    nncf = import_quietly("nncf")
    nncf.set_log_level(logging.WARNING)  # or it lists every node that it leaves alone
    names = [node.get_friendly_name() for node in graph.get_ops() if not _is_worth_it(node)]
    return nncf.quantize(
        graph,
        nncf.Dataset([one.contiguous().numpy() for one in inputs]),
        preset=nncf.QuantizationPreset.MIXED,
        subset_size=len(inputs),
        ignored_scope=nncf.IgnoredScope(names=names, validate=False),
    )


def _is_worth_it(node: Any) -> bool:
    """Tell whether to quantise a node: a convolution of pixels, or an end of the graph.

    The centres, which are a one-column map, cost next to nothing.
    """
    if node.get_type_name() in ("Parameter", "Constant", "Result"):
        return True
    return node.get_type_name() == "Convolution" and node.get_output_partial_shape(0)[3] != 1
