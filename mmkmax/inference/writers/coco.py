"""COCO's detection format: polygons, or a run-length code for a segment with holes."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from pycocotools import mask as rle

from mmkmax.errors import warn_once
from mmkmax.files.growing_json import GrowingJson, GrowingList
from mmkmax.files.panoptic_writer import MODEL_LABELLED
from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.inference.writers.outlines import Outline, outlines

FILE = "instances.json"


@contextmanager
def writer(folder: PredictionFolder, inputs: Path) -> Iterator[Callable[[SavedImage], None]]:
    images, annotations, numbers = GrowingList(), GrowingList(), count(1)
    about = dict(info=dict(description=MODEL_LABELLED), licenses=[])
    # Other tools need the classes' ids to be numbers.
    has_numbers = all(isinstance(one.id, int) for one in folder.classes)
    categories = [
        dict(entry, id=entry["id"] if has_numbers else number, supercategory="")
        for number, entry in enumerate(folder.classes.entries(), 1)
    ]

    def write(saved: SavedImage) -> None:
        image = {key: saved.image[key] for key in ("id", "file_name", "height", "width")}
        if saved.is_frame:
            frame = folder.path_of("frames", saved.stem)
            if not frame.exists():
                doubt = "an earlier video is left out, since its frames were not saved as images"
                return warn_once(file.path, doubt, "; predict on it again with `--write coco`")
            image["file_name"] = saved.stem + frame.suffix
        entries = [
            dict(
                info,
                id=next(numbers),
                segment_id=info["id"],
                image_id=image["id"],
                category_id=categories[label]["id"],
                segmentation=_segmentation(outline, image["height"], image["width"]),
            )
            for info, label, outline in zip(
                saved.infos, saved.segments.labels, outlines(saved.segments)
            )
        ]
        file.add((images, image), *((annotations, entry) for entry in entries))

    document = dict(about, categories=categories, images=images, annotations=annotations)
    with (
        folder.files.growing(folder.path / FILE) as path,
        closing(GrowingJson(path, document)) as file,
    ):
        file.publish()
        yield write


def _segmentation(outline: Outline, height: int, width: int) -> Any:
    polygons = [part.round().astype(int).ravel().tolist() for part in outline.parts]
    if not outline.has_holes:
        return polygons
    code = rle.merge(rle.frPyObjects(polygons, height, width))
    return dict(size=[height, width], counts=code["counts"].decode())
