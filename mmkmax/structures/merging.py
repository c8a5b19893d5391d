"""When a model merges by pixel and not by mask, which its config and its merger must agree on."""

from typing import Any

from mmkmax.errors import InputError

# The merger's settings that only mask-wise merging reads.
THRESHOLDS = (
    *("thing_threshold", "stuff_threshold", "pixel_threshold", "overlap_threshold"),
    *("class_exponent", "mask_exponent", "min_thing_area", "min_stuff_area"),
)
WITHOUT_THINGS = (
    "No class is a thing, so each pixel takes its likeliest class. "
    "`model.merger.pixel_wise=False` merges the masks by the thresholds instead"
)


def is_pixel_wise(setting: bool | None, is_thing: Any) -> bool:
    """Whether each pixel takes its semantic class, by `merger.pixel_wise` and the (C,) flags."""
    if setting is False:
        return False
    has_things = bool(is_thing.any())
    if setting and has_things:
        raise InputError("`merger.pixel_wise=True` is only for a model with no thing classes")
    return not has_things
