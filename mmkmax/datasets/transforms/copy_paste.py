"""Panoptic copy-paste."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import cv2
import numpy as np
from mmcv.transforms import BaseTransform
from mmdet.registry import TRANSFORMS

from mmkmax.datasets.transforms.loading import Results
from mmkmax.errors import InputError
from mmkmax.structures import Segments
from mmkmax.structures.contexts import pixel_count
from mmkmax.structures.promise import taught
from mmkmax.structures.segments import first_of_stuff, look_up


@TRANSFORMS.register_module()
@dataclass
class PanopticCopyPaste(BaseTransform):
    """Paste all things of a second image, and a random number of its other segments.

    That image passes through the transforms before this one. Adds `padding` where the result has
    pixels that neither image covers.

    Args:
        scale_range_factor: Multiplies the second image's range of scales.
        prob: The chance of pasting. By default it is the config's `input.copy_paste`, or else 1.
    """

    scale_range_factor: float = 0.5
    prob: float = 1.0

    @staticmethod
    def from_input(input: Mapping[str, Any]) -> dict[str, Any]:
        return dict(prob=input.get("copy_paste"))

    def transform(self, results: Results) -> Results:
        if np.random.rand() >= self.prob:
            return results
        dataset = results["dataset"]
        if all(step is not self for step in dataset.pipeline.transforms):
            raise InputError("`PanopticCopyPaste` cannot be inside another step; set its `prob`")
        source = dataset.get_data_info(np.random.randint(len(dataset)))
        source.update(scale_range_factor=self.scale_range_factor, dataset=dataset)
        for earlier in takewhile(lambda other: other is not self, dataset.pipeline.transforms):
            source = earlier(source)
        segments, is_thing = source["segments"], dataset.classes.is_thing

        is_taught = taught(segments, source.get("promise"))
        if "promise" in results:  # of one set, but perhaps mirrored differently
            results["promise"] &= source["promise"]
        candidates = np.flatnonzero(is_taught & (segments.areas() > 0))
        chosen = np.zeros(len(segments), bool)
        chosen[np.random.permutation(candidates)[: np.random.randint(len(candidates) + 1)]] = True
        chosen |= segments.by_class(is_thing, False) & is_taught
        results["paste_path"] = source["img_path"]
        if "cache_uses" in source:
            results["cache_uses"] = results.get("cache_uses", []) + source["cache_uses"]
        results = paste(results, source["img"], segments, chosen, is_thing)
        if "contexts" in results and "contexts" in source:
            _paste_origins(results, source, np.append(False, chosen)[segments.ids])
        else:
            results.pop("contexts", None)
        return results


def _paste_origins(results: Results, source: Results, pasted: np.ndarray) -> None:
    own = results["origins"]
    origins = np.pad(own, [(0, full - side) for full, side in zip(results["img_shape"], own.shape)])
    theirs = source["origins"] + pixel_count(results["contexts"])
    np.copyto(origins[: pasted.shape[0], : pasted.shape[1]], theirs, where=pasted)
    results.update(origins=origins, contexts=results["contexts"] + source["contexts"])


def paste(
    results: Results, image: np.ndarray, source: Segments, chosen: np.ndarray, is_thing: np.ndarray
) -> Results:
    """Paste the chosen segments of `source` at the same coordinates."""
    target = results["segments"]
    labels = np.concatenate([target.labels, source.labels])
    crowd = np.concatenate([target.crowd, source.crowd])
    new_ids = np.append(0, first_of_stuff(labels, ~is_thing[labels] & ~crowd) + 1).astype(np.int16)
    pasted_ids = look_up(
        np.append(0, new_ids[len(target) + 1 :] * chosen).astype(np.int16), source.ids
    )
    pasted = (pasted_ids > 0).view(np.uint8)

    own_shape = target.ids.shape
    height, width = max(own_shape[0], image.shape[0]), max(own_shape[1], image.shape[1])
    border = 0, height - own_shape[0], 0, width - own_shape[1], cv2.BORDER_CONSTANT
    has_merged = (new_ids[: len(target) + 1] != np.arange(len(target) + 1)).any()
    ids = cv2.copyMakeBorder(look_up(new_ids, target.ids) if has_merged else target.ids, *border)
    canvas = cv2.copyMakeBorder(results["img"], *border)
    window = np.s_[: image.shape[0], : image.shape[1]]
    cv2.copyTo(image, pasted, canvas[window])
    cv2.copyTo(pasted_ids, pasted, ids[window])
    if (height, width) != own_shape or "padding" in results:
        padding = ids == 0
        padding[: own_shape[0], : own_shape[1]] &= results.get("padding", False)
        results["padding"] = padding
    results.update(img=canvas, img_shape=(height, width), segments=Segments(ids, labels, crowd))
    return results
