"""The authors built two networks, whose weights have the same shapes and give other results."""

import logging
from collections.abc import Mapping
from typing import Any

from mmengine.logging import print_log
from torch import nn

from mmkmax.errors import InputError
from mmkmax.files.checkpoints import FORMAT_KEY, FORMAT_VERSION
from mmkmax.models.backbones.hub import Architecture, HubBackbone
from mmkmax.models.decoders import KMaXPixelDecoder
from mmkmax.models.seeded import PlainConvBlock

NETWORK_KEY, ARCHITECTURES_KEY = "mmkmax_network", "mmkmax_backbones"  # in a checkpoint's `meta`
RELEASE, TENSORFLOW = "release", "tf"
_DESCRIPTIONS = {
    RELEASE: "the network of the authors' PyTorch release (the configs without `_tf`)",
    TENSORFLOW: "the paper's TensorFlow network (the `_tf` configs)",
}


def network_of(model: nn.Module) -> str | None:
    """Which of the authors' two networks a model is. None if it is no kMaX-DeepLab."""
    for module in model.modules():
        if isinstance(module, KMaXPixelDecoder):
            is_ours = any(isinstance(one, PlainConvBlock) for one in module.modules())
            return TENSORFLOW if max(module.dilations) > 1 and not is_ours else RELEASE
    return None


def checkpoint_meta(model: nn.Module) -> dict[str, Any]:
    """What a checkpoint of `model` records, for `load_weights` to check."""
    meta = {FORMAT_KEY: FORMAT_VERSION, NETWORK_KEY: network_of(model)}
    return meta | {ARCHITECTURES_KEY: own} if (own := architectures_of(model)) else meta


def architectures_of(model: nn.Module) -> list[Architecture]:
    """The descriptions of a model's backbones from the Hub."""
    return [one.architecture for one in model.modules() if isinstance(one, HubBackbone)]


def recorded_architectures(checkpoint: Mapping[str, Any]) -> list[Architecture]:
    """Those descriptions, as a checkpoint records them."""
    return checkpoint.get("meta", {}).get(ARCHITECTURES_KEY, [])


def require_network(model: nn.Module, saved: str, source: object) -> None:
    """Refuse weights of the other network."""
    own = network_of(model)
    if own and saved != own:
        theirs = _DESCRIPTIONS.get(str(saved), f"an unknown network, {saved!r}")
        raise InputError(
            f"{source}: the checkpoint is for {theirs}, but the config builds {_DESCRIPTIONS[own]}"
        )


def check_network(model: nn.Module, meta: Mapping[str, Any], source: object) -> None:
    """Refuse a checkpoint whose `meta` names the other network, and warn if it names none."""
    if FORMAT_KEY in meta or NETWORK_KEY in meta:
        # Files from before there were two networks record none.
        require_network(model, meta.get(NETWORK_KEY) or RELEASE, source)
    elif network_of(model) == TENSORFLOW:
        message = f"{source} does not say which network it is for; taking it as a `_tf` one"
        print_log(message, "current", logging.WARNING)
