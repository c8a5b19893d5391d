"""k-means cross-attention, the paper's contribution."""

from collections.abc import Sequence
from typing import Any

from mmdet.registry import MODELS
from torch import Tensor

from mmkmax.models.layers.cluster_layer import ClusterLayer, LayerOutput
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.maps import to_map, to_tokens
from mmkmax.models.layers.norm import BatchNorm
from mmkmax.models.layers.predictor import Predictor


def kmeans_update(mask_logits: Tensor, values: Tensor) -> Tensor:
    """Equation 7's argmax_N(Q Kᵀ) V: each cluster sums the values of the pixels that choose it.

    Takes (B, N, h, w) and (B, C, h, w), and gives (B, C, N, 1).
    """
    assignment = to_tokens(mask_logits).argmax(2, keepdim=True)  # (B, h·w, 1)
    pixels = to_tokens(values).float()  # half precision cannot hold sums of thousands of pixels
    sums = pixels.new_zeros(pixels.shape[0], mask_logits.shape[1], pixels.shape[2])
    return to_map(sums.scatter_add(1, assignment.expand_as(pixels), pixels), (-1, 1))


@MODELS.register_module()
class KMeansLayer(ClusterLayer):
    """k-means cross-attention, self-attention and a feed-forward network."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        channels = self.channels
        self.predictor = Predictor(channels, channels, self.embed_channels, self.num_classes)
        self.kmeans_norm = BatchNorm(channels)
        self.kmeans_output = ConvNorm(channels, channels, norm_weight=0)

    def cluster_sums(self, mask_logits: Tensor, pixel_embedding: Tensor) -> Tensor:
        return kmeans_update(mask_logits, self.pixel_value(pixel_embedding))

    def forward(self, pixels: Tensor, centers: Tensor, prior: Sequence[Tensor] = ()) -> LayerOutput:
        """A `prior` has class and mask logits to add to the layer's own."""
        pixel_embedding, center_embedding = self.embed(pixels, centers)
        prediction = self.predictor(pixel_embedding, center_embedding, center_embedding)
        prediction = prediction.plus(*prior) if prior else prediction
        sums = self.cluster_sums(prediction.mask_logits, pixel_embedding)
        centers = centers + self.drop_path(self.kmeans_output(self.kmeans_norm(sums).to(centers)))

        queries, keys, values = self.queries_keys_values(center_embedding)
        return LayerOutput(
            self.update_pixels(pixels, pixel_embedding, keys, values),
            self.attend(centers, queries, keys, values),
            prediction,
        )
