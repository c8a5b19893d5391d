"""COCO's detection format: polygons, or a run-length code for a segment with holes."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from pycocotools import mask as rle

from mmkmax.errors import warn_once
from mmkmax.files.panoptic_writer import MODEL_LABELLED
from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.files.writing import json_lines
from mmkmax.inference.writers.outlines import Outline, outlines
from mmkmax.structures import Segments

# The same text twice. In a folder or an archive, CVAT and Datumaro find only the second name.
FILES = "instances.json", "annotations/instances_default.json"


def segmentations(segments: Segments) -> list[Any]:
    """Encode each segment as COCO's `segmentation`."""
    return [_segmentation(outline, *segments.ids.shape) for outline in outlines(segments)]


def text(folder: PredictionFolder) -> Iterator[str]:
    """Yield the text of the one file that holds all of a folder's results."""
    # Other tools need the classes' ids to be numbers, and CVAT takes 0 for no label.
    keeps_ids = all(isinstance(one.id, int) and one.id > 0 for one in folder.classes)
    categories = [
        dict(entry, id=entry["id"] if keeps_ids else number, supercategory="")
        for number, entry in enumerate(folder.classes.entries(), 1)
    ]
    numbers = count(1)
    annotations = (
        dict(
            info,
            id=next(numbers),
            segment_id=info["id"],
            image_id=image["id"],
            category_id=categories[folder.label_of[info["category_id"]]]["id"],
            segmentation=segmentation,
        )
        for image, saved in _results(folder)
        for info, segmentation in zip(saved.infos, saved.extras["coco"])
    )
    about = dict(info=dict(description=MODEL_LABELLED), licenses=[], categories=categories)
    images = (image for image, _ in _results(folder))
    return json_lines(dict(about, images=images, annotations=annotations))


def _results(folder: PredictionFolder) -> Iterator[tuple[dict[str, Any], SavedImage]]:
    """Yield each result with its entry in `images`, which names a frame by its saved image."""
    for saved in folder.results("coco"):
        image = {key: saved.image[key] for key in ("id", "file_name", "height", "width")}
        if saved.frame is not None:
            frame = folder.path_of("frames", saved.stem)
            if folder.files.fingerprints(frame) is None:
                doubt = "an earlier video is left out, since its frames were not saved as images"
                warn_once(
                    folder.path / FILES[0], doubt, "; predict on it again with `--write coco`"
                )
                continue
            image["file_name"] = saved.stem + frame.suffix
        yield image, saved


def _segmentation(outline: Outline, height: int, width: int) -> Any:
    polygons = [part.round().astype(int).ravel().tolist() for part in outline.parts]
    if not outline.has_holes:
        return polygons
    code = rle.merge(rle.frPyObjects(polygons, height, width))
    return dict(size=[height, width], counts=code["counts"].decode())
