"""Another input size for a stock config, which states its own in many places and forms."""

from collections.abc import Iterator, Sequence
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.loading import is_semantic
from mmkmax.configuration.parts import LOADERS, dataset_configs, parts_of
from mmkmax.configuration.pipelines import step_name
from mmkmax.errors import InputError
from mmkmax.structures.sizes import STRIDE, is_size

_LEAST_SIDES = dict(LRASPPHead=416)  # it pools 49 cells at the stride 8
_PARTS = *LOADERS, "custom_hooks", "model"


def whole_strides(size: Sequence[int]) -> tuple[int, ...]:
    """Round to multiples of 32, since a stock model would pad our 32k + 1 up to the next."""
    return tuple(STRIDE * max(1, round(side / STRIDE)) for side in size)


def _zoom(scale: Sequence[int]) -> float:
    """A measure of how large a 4:3 image is, once it fits within these sides."""
    return min(max(scale) / 4, min(scale) / 3)


def size_overrides(cfg: Config, size: Sequence[int]) -> dict[str, Any]:
    """Make test images fit within `size`, and crops have it. Other scales keep proportion."""
    steps = dataset_configs(cfg.val_dataloader.dataset)[0].pipeline
    tested = next((step["scale"] for step in steps if is_size(step.get("scale"))), None)
    if tested is None:
        raise InputError(
            f"{cfg.filename}: its test pipeline has no `scale` for the size to replace"
        )
    return {
        part.path(key): value
        for part in parts_of(cfg)
        if part.name and part.keys[0] in _PARTS
        for key, value in _changes(
            part.settings, tuple(size), tested, is_semantic(cfg), part.keys[0] == "model"
        )
    }


def _changes(
    part: Any, size: tuple[int, ...], tested: Sequence[int], is_mmseg: bool, in_model: bool
) -> Iterator[tuple[str, Any]]:
    name, turned, factor = step_name(part), size[::-1], _zoom(size) / _zoom(tested)

    def scaled(scale: Any) -> Any:
        if is_size(scale):
            return tuple(max(1, round(side * _zoom(scale) / _zoom(tested))) for side in turned)
        is_list = isinstance(scale, list | tuple)
        return [*map(scaled, scale)] if is_list else max(1, round(scale * factor))

    if min(size) < (least := _LEAST_SIDES.get(name, 0)):
        raise InputError(f"the base's {name} needs sides of {least} pixels or more, not {size}")
    if in_model:
        if name in ("SegDataPreProcessor", "BatchFixedSizePad") and part.get("size"):
            yield "size", size
        if part.get("img_size"):  # a transformer's
            yield "img_size", size
        if (sliding := part.get("test_cfg") or {}).get("mode") == "slide":
            pairs = zip(size, sliding["stride"], sliding["crop_size"])
            yield "test_cfg.crop_size", size
            yield "test_cfg.stride", tuple(max(1, new * a // b) for new, a, b in pairs)
        return
    for key in ("scale", "scales", "max_size") if "Resize" in name else ():
        if part.get(key):
            yield key, scaled(part[key])
    if part.get("crop_type") == "absolute_range":
        is_fixed = len({*part["crop_size"]}) == 1  # later steps then pad to that very size
        if is_fixed:
            yield "crop_type", "absolute"
        yield "crop_size", turned if is_fixed else tuple(map(scaled, part["crop_size"]))
    elif part.get("crop_size") and "relative" not in part.get("crop_type", ""):
        yield "crop_size", size if is_mmseg else turned
    for key in ("img_scale", "size"):  # of mosaics, and of `Pad`
        if is_size(part.get(key)):
            yield key, turned
