"""The pixel decoder and the cluster decoder; importing this registers them."""

from mmkmax.models.decoders.cluster_decoder import KMaXClusterDecoder
from mmkmax.models.decoders.pixel_decoder import KMaXPixelDecoder

__all__ = ["KMaXClusterDecoder", "KMaXPixelDecoder"]
