"""ADE20K, as we, Detectron2 and MMDetection prepare it."""

from typing import Any

from mmdet.registry import DATASETS

from mmkmax.datasets.panoptic import KMaXPanopticDataset
from mmkmax.files.annotations import AnnotationFile
from mmkmax.structures import ClassSpec


@DATASETS.register_module()
class KMaXADE20KDataset(KMaXPanopticDataset):
    """Reads ADE20K's panoptic files, however they spell its classes.

    A file in the benchmark's order is matched by order. MMDetection's, which has things first, is
    matched by name.

    Args:
        classes: The classes, as for the model. By default ADE20K's 150.
        **kwargs: As for `KMaXPanopticDataset`.
    """

    def __init__(self, classes: ClassSpec = "ade20k", **kwargs: Any) -> None:
        super().__init__(classes, **kwargs)

    def open_annotations(self) -> AnnotationFile:
        """Read the annotation file, with our spellings of the classes."""
        file = super().open_annotations()
        file.respell_ade20k()
        return file
