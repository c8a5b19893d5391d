"""The weights that belong to a class, carried to another list of classes by name."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor, nn

from mmkmax.errors import first_few
from mmkmax.models.layers.conv import Classifier

_STOCK_LAYERS = "conv_seg", "cls_embed"  # MMSegmentation's heads, and the MaskFormers


def class_layers(model: nn.Module, stock: bool) -> dict[str, Tensor]:
    """Collect the classifiers' weights, in which row i is class i and any further row is void."""
    return {
        f"{prefix}.{name}": parameter.detach()
        for prefix, module in model.named_modules()
        if isinstance(module, Classifier) or (stock and prefix.endswith(_STOCK_LAYERS))
        for name, parameter in module.named_parameters()
    }


def earlier_labels(saved: Sequence[str], names: Sequence[str]) -> dict[int, int]:
    """For each class that stays, its label among the `saved` ones. Only case may differ."""
    spellings = {name.casefold(): name for name in saved if name not in names}
    earlier = (name if name in saved else spellings.get(name.casefold()) for name in names)
    return {label: saved.index(name) for label, name in enumerate(earlier) if name is not None}


def matched_by_name(
    layers: Mapping[str, Tensor],
    state: Mapping[str, Any],
    saved: Sequence[str],
    names: Sequence[str],
) -> dict[str, Tensor]:
    """Copy each class's saved rows into the layers, by name. A new class keeps its fresh ones."""
    labels, matched = earlier_labels(saved, names), {}
    for key, own in layers.items():
        voids = len(own) - len(names)
        if voids >= 0 and getattr(state.get(key), "shape", None) == (
            len(saved) + voids,
            *own.shape[1:],
        ):
            rows = labels | {len(names) + void: len(saved) + void for void in range(voids)}
            matched[key] = own.to("cpu", copy=True)
            matched[key][list(rows)] = state[key][list(rows.values())].to(matched[key])
    return matched


def class_changes(saved: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """The classes that are "kept", "new" and "dropped", as text."""
    labels = earlier_labels(saved, names)
    groups = dict(
        kept=[names[label] for label in labels],
        new=[name for label, name in enumerate(names) if label not in labels],
        dropped=[name for label, name in enumerate(saved) if label not in labels.values()],
    )
    return {
        kind: first_few(own) if kind == "dropped" else ", ".join(map(repr, own))
        for kind, own in groups.items()
        if own
    }
