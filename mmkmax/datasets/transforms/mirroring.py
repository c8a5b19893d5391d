"""Left and right classes change places whenever training mirrors an image."""

from dataclasses import dataclass, replace
from typing import Any

from mmcv.transforms import BaseTransform, RandomFlip

from mmkmax.datasets.transforms.loading import Results
from mmkmax.errors import InputError
from mmkmax.structures.sides import Sides


def swap_sides(results: Results, stock_labels: bool = True) -> None:
    """Exchange left and right labels, if the sample is from a `KMaXPanopticDataset`."""
    if not (classes := getattr(results.get("dataset"), "classes", None)):
        return
    if not (sides := Sides.of_classes(classes)).pairs:
        return
    if segments := results.get("segments"):
        results["segments"] = replace(segments, labels=sides.swapped(segments.labels))
    if "promise" in results:
        results["promise"] = results["promise"].mirrored(sides.partners)
    for key in results.keys() & {"gt_seg_map", "gt_bboxes_labels"} if stock_labels else ():
        results[key] = sides.swapped(results[key])


@dataclass
class SwappingSides(BaseTransform):
    """Swaps the sides after a stock `RandomFlip`. Its "diagonal" is half a turn, and no mirror."""

    step: Any

    def transform(self, results: Results) -> Results:
        results = self.step(results)
        if results["flip_direction"] in ("horizontal", "vertical"):
            swap_sides(results, stock_labels=not getattr(self.step, "swap_seg_labels", None))
        return results


def with_swaps(step: Any) -> Any:
    """A built pipeline, or any part of one, in which stock flips swap the sides."""
    if isinstance(step, list):
        return [with_swaps(one) for one in step]
    stock = getattr(step, "step", step)  # inside `CarryingLabels`
    if type(stock).__name__ == "RandomRotFlip":
        raise InputError("`RandomRotFlip` cannot swap left and right classes; use `PanopticFlip`")
    if hasattr(step, "transforms"):
        step.transforms = with_swaps(step.transforms)
    return SwappingSides(step) if isinstance(stock, RandomFlip) else step
