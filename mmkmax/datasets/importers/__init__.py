"""From labels as people have them to COCO panoptic files.

A format is a module whose `find(folder)` gives a `Source`, or None for other formats' files.
"""

from collections.abc import Callable

from mmkmax.datasets.importers import (
    class_masks,
    coco,
    coco_panoptic,
    geojson,
    instances,
    isat,
    labelme,
    via,
    voc,
    voc_boxes,
    yolo,
)
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.records import Source

FORMATS: dict[str, Callable[[Folder], Source | None]] = {  # the surest signs first
    "coco-panoptic": coco_panoptic.find,
    "coco": coco.find,
    "labelme": labelme.find,
    "isat": isat.find,
    "via": via.find,
    "yolo": yolo.find,
    "voc": voc.find,
    "geojson": geojson.find,
    "instances": instances.find,
    "masks": class_masks.find,
    "voc-boxes": voc_boxes.find,
}
