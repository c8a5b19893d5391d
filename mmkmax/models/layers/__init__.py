"""The decoders' blocks and layers; importing this registers them."""

from mmkmax.models.layers.ablations import (
    CrossAttentionLayer,
    DualPathCrossAttentionLayer,
    DualPathKMeansLayer,
)
from mmkmax.models.layers.blocks import KMaXAxialBlock, KMaXBottleneckBlock
from mmkmax.models.layers.cluster_layer import ClusterLayer, LayerOutput
from mmkmax.models.layers.kmeans import KMeansLayer
from mmkmax.models.layers.predictor import Prediction

__all__ = [
    "ClusterLayer",
    "CrossAttentionLayer",
    "DualPathCrossAttentionLayer",
    "DualPathKMeansLayer",
    "KMaXAxialBlock",
    "KMaXBottleneckBlock",
    "KMeansLayer",
    "LayerOutput",
    "Prediction",
]
