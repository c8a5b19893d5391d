"""Metrics and submission writers; importing this registers them."""

from mmkmax.evaluation.metric import KMaXMetric
from mmkmax.evaluation.submissions import CityscapesSubmission, CocoPanopticSubmission

__all__ = ["CityscapesSubmission", "CocoPanopticSubmission", "KMaXMetric"]
