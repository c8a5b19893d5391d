"""A backbone may state its widths and its normalisation. The rest of the model then follows."""

from typing import Any

from mmengine.logging import print_log

from mmkmax.errors import InputError
from mmkmax.models.building import Config
from mmkmax.models.necks import TokenPyramid


def follow_backbone(model: Any, head: Config) -> Config:
    """Fit a model's preprocessor and neck to its backbone, and return the head's fitted config.

    Args:
        model: One that has its backbone and any neck, but no head yet.
        head: The head's config.
    """
    backbone = model.backbone
    if not all(hasattr(backbone, key) for key in ("out_channels", "strides", "mean", "std")):
        return head
    for key in ("mean", "std"):
        if (own := getattr(model.data_preprocessor, key, None)) is None:
            raise InputError(f"the `data_preprocessor` needs a `{key}`, for the backbone to set")
        own.copy_(own.new_tensor(getattr(backbone, key)).view_as(own))
    if getattr(model, "neck", None) is None and len(backbone.strides) == 1:
        if backbone.strides != [16]:
            raise InputError(f"a ViT at the stride {backbone.strides[0]} needs a `neck`")
        model.neck = TokenPyramid(*backbone.out_channels)
    widths = getattr(getattr(model, "neck", None) or backbone, "out_channels", None)
    if isinstance(widths, list):  # a stock neck does not say
        head = {**head, "in_channels": widths}
    mean, std = ([round(one, 2) for one in own] for own in (backbone.mean, backbone.std))
    stated = f"mean {mean}, std {std} and the head's in_channels {head.get('in_channels')}"
    print_log(f"The backbone sets {stated}", "current")
    return head
