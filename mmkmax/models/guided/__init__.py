"""Not in the paper: for short runs, in which a pixel's class is learnt long before the masks."""

from mmkmax.models.guided.block import PlainConvBlock
from mmkmax.models.guided.head import GuidedHead
from mmkmax.models.guided.loss import PixelClassLoss
from mmkmax.models.guided.merger import GuidedMerger

__all__ = ["GuidedHead", "GuidedMerger", "PixelClassLoss", "PlainConvBlock"]
