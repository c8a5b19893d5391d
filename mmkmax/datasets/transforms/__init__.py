"""Transforms. They pass on `img` (BGR bytes) and `segments` (a `Segments` of the same size)."""

from mmkmax.datasets.transforms.auto_augment import KMaXAutoAugment
from mmkmax.datasets.transforms.color import KMaXColorJitter
from mmkmax.datasets.transforms.copy_paste import PanopticCopyPaste
from mmkmax.datasets.transforms.geometry import (
    PanopticFlip,
    PanopticTranspose,
    ResizeToFit,
    ScaleJitterCrop,
)
from mmkmax.datasets.transforms.loading import (
    LoadImageFromFile,
    LoadPanopticLabels,
    LoadSemanticLabels,
)
from mmkmax.datasets.transforms.packing import (
    PackPanopticInputs,
    SegmentsToInstances,
    SegmentsToSemantic,
)

__all__ = [
    "KMaXAutoAugment",
    "KMaXColorJitter",
    "LoadImageFromFile",
    "LoadPanopticLabels",
    "LoadSemanticLabels",
    "PackPanopticInputs",
    "PanopticCopyPaste",
    "PanopticFlip",
    "PanopticTranspose",
    "ResizeToFit",
    "ScaleJitterCrop",
    "SegmentsToInstances",
    "SegmentsToSemantic",
]
