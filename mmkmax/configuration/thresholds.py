"""The merger's thresholds that a config states, and that its model would not read."""

import re
from contextlib import suppress

from mmengine.config import Config

from mmkmax.errors import InputError
from mmkmax.structures import resolve_classes
from mmkmax.structures.merging import THRESHOLDS, is_pixel_wise


def idle_thresholds(cfg: Config, text: str) -> list[str]:
    """List the thresholds that `text` names, if the model merges by pixel and so reads none."""
    model = cfg.get("model") or {}
    merger = model.get("merger") or {}
    named = [name for name in THRESHOLDS if name in merger and re.search(rf"\b{name}\b", text)]
    if named and "MaskWiseMerger" in str(merger.get("type")) and model.get("classes"):
        with suppress(InputError):  # building the model reports that
            if is_pixel_wise(merger.get("pixel_wise"), resolve_classes(model["classes"]).is_thing):
                return [f"model.merger.{name}" for name in named]
    return []
