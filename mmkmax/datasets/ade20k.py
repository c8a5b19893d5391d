"""ADE20K, as we, Detectron2 and MMDetection prepare it."""

from typing import Any

from mmdet.registry import DATASETS

from mmkmax.datasets.panoptic import KMaXPanopticDataset
from mmkmax.files.annotations import AnnotationFile
from mmkmax.structures import ClassSpec


@DATASETS.register_module()
class KMaXADE20KDataset(KMaXPanopticDataset):
    """Tools spell ADE20K's names differently, so a file in the benchmark's order goes by order.

    MMDetection's, which has things first, goes by name.
    """

    def __init__(self, classes: ClassSpec = "ade20k", **kwargs: Any) -> None:
        super().__init__(classes, **kwargs)

    def open_annotations(self) -> AnnotationFile:
        file = super().open_annotations()
        file.respell_ade20k()
        return file
