"""Metrics, submission writers and validation on several datasets; importing this registers them."""

from mmkmax.evaluation.loops import MixedValLoop
from mmkmax.evaluation.metric import KMaXMetric
from mmkmax.evaluation.submissions import CityscapesSubmission, CocoPanopticSubmission
from mmkmax.evaluation.sure_segments import ClassThresholds

__all__ = [
    "CityscapesSubmission",
    "ClassThresholds",
    "CocoPanopticSubmission",
    "KMaXMetric",
    "MixedValLoop",
]
