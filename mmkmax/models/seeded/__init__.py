"""Not in the paper: cluster centres that the pixels vote for, in place of learned ones.

Learned centres need a long run to tell many like objects apart. Votes are learnt in minutes.
"""

from mmkmax.models.seeded.block import PlainConvBlock
from mmkmax.models.seeded.class_head import PixelClassHead
from mmkmax.models.seeded.clustering import SeededClusterDecoder
from mmkmax.models.seeded.head import SeededHead
from mmkmax.models.seeded.kmeans_head import SeededKMeansHead
from mmkmax.models.seeded.losses import PixelClassLoss, VoteLoss
from mmkmax.models.seeded.model import SeededKMaXDeepLab

__all__ = [
    "PixelClassHead",
    "PixelClassLoss",
    "PlainConvBlock",
    "SeededClusterDecoder",
    "SeededHead",
    "SeededKMaXDeepLab",
    "SeededKMeansHead",
    "VoteLoss",
]
