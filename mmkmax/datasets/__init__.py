"""Datasets and transforms; importing this registers them."""

from mmkmax.datasets import transforms
from mmkmax.datasets.ade20k import KMaXADE20KDataset
from mmkmax.datasets.cityscapes import KMaXCityscapesDataset
from mmkmax.datasets.concatenation import KMaXConcatDataset
from mmkmax.datasets.panoptic import KMaXPanopticDataset

__all__ = [
    "KMaXADE20KDataset",
    "KMaXCityscapesDataset",
    "KMaXConcatDataset",
    "KMaXPanopticDataset",
    "transforms",
]
