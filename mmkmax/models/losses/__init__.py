"""The paper's losses; importing this registers them."""

from mmkmax.models.losses.criterion import KMaXCriterion
from mmkmax.models.losses.instance_discrimination import InstanceDiscriminationLoss
from mmkmax.models.losses.mask_statistics import MaskStatistics
from mmkmax.models.losses.query_losses import MaskIDLoss, PQClassLoss, PQDiceLoss
from mmkmax.models.losses.semantic_loss import HardPixelSemanticLoss, SampledSemanticLoss

__all__ = [
    "HardPixelSemanticLoss",
    "InstanceDiscriminationLoss",
    "KMaXCriterion",
    "MaskIDLoss",
    "MaskStatistics",
    "PQClassLoss",
    "PQDiceLoss",
    "SampledSemanticLoss",
]
