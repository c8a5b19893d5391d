"""Writing COCO panoptic format. The result is both a submission and a dataset."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mmkmax.files.images import write_image
from mmkmax.files.masks import ImageWriter, write_segments
from mmkmax.files.writing import write_json
from mmkmax.structures import ClassList, Segments

MODEL_LABELLED = "Model-labelled by mmkmax"
# Our additions to the format. Two are keys of the file, and the last is a key of an annotation.
EXHAUSTIVE = "exhaustive"  # its unlabelled pixels are none of its classes
LABELLER = "model_labelled"  # words that say which model made the labels, and what part of them
IGNORED_IDS = "ignored_ids"  # in the mask, of regions that are void even in an exhaustive set


class Entry(NamedTuple):
    """One image's entries in a COCO panoptic file's `images` and `annotations`."""

    image: dict[str, Any]
    annotation: dict[str, Any]


def segment_infos(segments: Segments, ids: Sequence[int]) -> list[dict[str, Any]]:
    """Make an annotation's `segments_info`, without the category ids."""
    return [
        dict(
            id=segment_id,
            iscrowd=int(crowd),
            area=area,
            bbox=[x.start, y.start, x.stop - x.start, y.stop - y.start],
        )
        for segment_id, crowd, area, (y, x) in zip(
            ids, segments.crowd, segments.areas().tolist(), segments.boxes()
        )
    ]


class PanopticWriter:
    """Writes `NAME.json`, with its masks in the folder `NAME` beside it."""

    def __init__(self, json_path: Path, classes: ClassList) -> None:
        self.json_path, self.mask_folder = json_path, json_path.with_suffix("")
        self.classes = classes

    def write_mask(
        self,
        image_id: int | str,
        image_name: str,
        stem: str,  # from `output_stems`
        segments: Segments,
        scores: Sequence[float] = (),
        write: ImageWriter = write_image,
    ) -> Entry:
        """Write one image's mask, and return its entries for `write_json`."""
        ids = write_segments(self.mask_folder / f"{stem}.png", segments, write)
        infos = segment_infos(segments, ids)
        for info, label in zip(infos, segments.labels):
            info["category_id"] = self.classes[label].id
        for info, score in zip(infos, scores):
            info["score"] = round(float(score), 4)
        height, width = segments.ids.shape
        return Entry(
            dict(id=image_id, file_name=image_name, height=height, width=width),
            dict(image_id=image_id, file_name=f"{stem}.png", segments_info=infos),
        )

    def write_json(
        self,
        entries: Sequence[Entry],
        model_labelled: bool = False,
        things_only: bool = False,
        promises: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the JSON file.

        `things_only` marks results that say nothing of stuff. `promises` has `EXHAUSTIVE` and
        `LABELLER`, where they hold.
        """
        document: dict[str, Any] = dict(
            images=[image for image, _ in entries],
            annotations=[annotation for _, annotation in entries],
            categories=self.classes.entries(),
        )
        if model_labelled:
            document["info"] = dict(description=MODEL_LABELLED)
        if things_only:
            document["things_only"] = True
        write_json(self.json_path, {**document, **(promises or {})})
