"""What OpenMMLab's own crops, resizes, pads and flips take from a config's `input`."""

from collections.abc import Mapping, Sequence
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.parts import Part, parts_of
from mmkmax.structures.sizes import FLIPS, is_size

_UPSTREAM = "mmcv", "mmdet", "mmseg", "mmpretrain"
# Each step's argument for its size, and whether that has the width first.
_SIZES = {
    **dict.fromkeys(("Resize", "RandomResize", "FixScaleResize"), ("scale", True)),
    **dict.fromkeys(("CenterCrop", "RandomCenterCropPad", "mmdet.RandomCrop"), ("crop_size", True)),
    **dict.fromkeys(("SegDataPreProcessor", "BatchFixedSizePad", "test_cfg"), ("size", False)),
    "RandomCrop": ("crop_size", False),
    "Pad": ("size", True),
}
_OTHER_SIZES = "scale_factor", "size_divisor", "pad_to_square", "test_mode"


def stock_arguments(step: Part, name: str, value: Any) -> dict[str, Any]:
    """The arguments that a setting of `input` gives to an upstream step. Most get none."""
    where = str(step.keys)
    if step.package not in _UPSTREAM or not ("pipeline" in where or "data_preprocessor" in where):
        return {}
    if name == "size":
        return _size_arguments(step, value)
    if name == "flips" and _is_training_flip(step):  # each mirror image is as likely as none
        direction = [*FLIPS, "diagonal"] if len({*value}) > 1 else next(iter(value), "horizontal")
        return dict(prob=1 - 0.5 ** len({*value}), direction=direction)
    return {}


def _size_arguments(step: Part, size: Sequence[int]) -> dict[str, Any]:
    if step.name == "FixShapeResize":
        return dict(height=size[0], width=size[1])
    name = step.name or str(step.keys[-1])
    key, is_turned = _SIZES.get(f"{step.package}.{name}") or _SIZES.get(name) or ("", False)
    if (own := step.settings.get(key)) is None:
        is_sized = not any(map(step.settings.get, _OTHER_SIZES))
    else:
        is_sized = is_size(own) or type(own) is int
    if not key or not is_sized or step.settings.get("crop_type", "absolute") != "absolute":
        return {}
    return {key: tuple(size)[::-1] if is_turned else tuple(size)}


def _is_training_flip(step: Part) -> bool:
    return step.name == "RandomFlip" and str(step.keys[0]).startswith("train")


def replace_steps(cfg: Config, input: Mapping[str, Any]) -> None:
    """Put our transforms, in place, where upstream's cannot zoom or transpose as `input` asks."""
    parts, sizes = [*parts_of(cfg)], (input.get("size"), cfg.get("size"))
    zooming = [part.keys[:-1] for part in parts if part.name == "ScaleJitterCrop"]
    for step in parts:
        settings = step.settings
        if input.get("zoom", 1) != 1 and step.keys[:-1] not in zooming and _jitters(step, sizes):
            own = dict(size=tuple(settings["scale"])[::-1]) if "scale" in settings else {}
            own["scale_range"] = settings["ratio_range"]
            settings.clear()
            settings.update(type="mmdet.ScaleJitterCrop", **own)
        if input.get("transpose") and _may_transpose(step):
            ways = settings.pop("direction", input.get("flips", "horizontal"))
            if settings.get("prob"):
                settings["prob"], settings["vertical_prob"] = (0.5 * (way in ways) for way in FLIPS)
            settings.update(type="mmdet.PanopticFlip")


def _jitters(step: Part, sizes: Sequence[Any]) -> bool:
    """Whether it draws a scale of one of these sizes, as the semantic configs' resize does."""
    get = step.settings.get
    if step.name != "RandomResize" or not (get("keep_ratio") and get("ratio_range")):
        return False
    return not get("scale") or any(
        is_size(one) and [*one] == [*get("scale")][::-1] for one in sizes
    )


def _may_transpose(step: Part) -> bool:
    """Whether `PanopticFlip` would move the same labels as this step does."""
    is_semantic = step.package == "mmseg" and "swap_seg_labels" not in step.settings
    return _is_training_flip(step) and is_semantic
