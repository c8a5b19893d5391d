"""The panoptic model, as a detector of MMDetection."""

from mmkmax.models.detectors.kmax_deeplab import KMaXDeepLab

__all__ = ["KMaXDeepLab"]
