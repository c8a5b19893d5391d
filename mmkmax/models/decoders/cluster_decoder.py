"""The cluster path: learned centres, refined against ever finer pixel features."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.building import Config, build
from mmkmax.models.layers.conv import ConvNorm, init_normal
from mmkmax.models.layers.maps import to_map
from mmkmax.models.layers.predictor import Prediction, Predictor


@MODELS.register_module()
class KMaXClusterDecoder(nn.Module):
    """Holds the cluster centres, the layers that update them, and the final predictor.

    Args:
        pixel_channels: Of each pixel decoder stage. The last feeds the final predictor.
        num_classes: The number of classes, without void.
        layer: The config of each layer, a `ClusterLayer`.
        depths: The number of layers after each of the first stages.
        num_queries: The learned centres. With None, the caller brings centres of its own.
        num_train_queries: Drop query: each training image keeps this many centres, at random.
        channels: The width of the centres.
        embed_channels: The width at which pixels and centres are compared for the masks.
        initial_mask_scale: The spread of the mask logits at the start. It grows by at most the
            learning rate each step, so from the paper's 0.1 a short run never gets sharp masks.
    """

    def __init__(
        self,
        pixel_channels: Sequence[int],
        num_classes: int,
        layer: Config,
        depths: Sequence[int] = (2, 2, 2),
        num_queries: int | None = 128,
        num_train_queries: int | None = None,
        channels: int = 256,
        embed_channels: int = 128,
        initial_mask_scale: float = 0.1,
    ) -> None:
        super().__init__()
        self.channels, self.num_train_queries = channels, num_train_queries
        if num_queries is not None:
            self.centers = nn.Parameter(torch.empty(num_queries, channels))
            init_normal(self.centers, 1.0)
        shared = dict(num_classes=num_classes, channels=channels, embed_channels=embed_channels)
        self.layer_stages = [stage for stage, depth in enumerate(depths) for _ in range(depth)]
        self.layers = nn.ModuleList(
            build(layer, pixel_channels=pixel_channels[stage], **shared)
            for stage in self.layer_stages
        )
        self.mask_input = ConvNorm(channels, channels, gelu=True)
        self.class_input = ConvNorm(channels, channels, gelu=True)
        self.predictor = Predictor(pixel_channels[-1], **shared)
        for module in self.modules():
            if isinstance(module, Predictor):
                nn.init.constant_(module.mask_norm.weight, initial_mask_scale)

    def initial_centers(self, batch_size: int) -> Tensor:
        """Give the learned centres for each image of a batch, (B, C, N, 1)."""
        if self.training and self.num_train_queries:
            order = self.centers.new_empty(batch_size, len(self.centers)).uniform_().argsort(1)
            return to_map(F.embedding(order[:, : self.num_train_queries], self.centers), (-1, 1))
        return to_map(self.centers.repeat(batch_size, 1, 1), (-1, 1))

    def layers_after(self, stage: int) -> list[nn.Module]:
        return [layer for layer, own in zip(self.layers, self.layer_stages) if own == stage]

    def forward(self, pixels: Tensor, centers: Tensor) -> Prediction:
        """The final prediction (Equation 3)."""
        return self.predictor(pixels, self.mask_input(centers), self.class_input(centers))
