"""k-means cross-attention, the paper's contribution."""

from typing import Any, NamedTuple

import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor

from mmkmax.models.layers.cluster_layer import ClusterLayer, LayerOutput
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.maps import to_map, to_tokens
from mmkmax.models.layers.norm import BatchNorm
from mmkmax.models.layers.predictor import Predictor


def kmeans_update(mask_logits: Tensor, values: Tensor) -> Tensor:
    """Equation 7's argmax_N(Q Kᵀ) V: each cluster sums the values of the pixels that choose it.

    Args:
        mask_logits: Each pixel's affinity to each cluster, (B, N, h, w).
        values: The pixels' values, (B, C, h, w). The sums are (B, C, N, 1).
    """
    assignment = to_tokens(mask_logits).argmax(2, keepdim=True)  # (B, h·w, 1)
    pixels = to_tokens(values).float()  # half precision cannot hold sums of thousands of pixels
    sums = pixels.new_zeros(pixels.shape[0], mask_logits.shape[1], pixels.shape[2])
    return to_map(sums.scatter_add(1, assignment.expand_as(pixels), pixels), (-1, 1))


def cluster_means(mask_logits: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """Give each cluster's mean value, (B, C, N, 1), and its size, (B, 1, N, 1).

    Args:
        mask_logits, values: As for `kmeans_update`. An empty cluster's mean is 0.
    """
    sums = kmeans_update(mask_logits, F.pad(values, (0, 0, 0, 0, 0, 1), value=1.0))
    return sums[:, :-1] / sums[:, -1:].clamp(min=1), sums[:, -1:]


class Prior(NamedTuple):
    """What is known of the clusters beforehand. Its logits are added to a layer's own."""

    class_logits: Tensor
    mask_logits: Tensor
    is_absent: Tensor  # (B, N): centres that only fill the batch


@MODELS.register_module()
class KMeansLayer(ClusterLayer):
    """k-means cross-attention, self-attention and a feed-forward network.

    Args:
        args, kwargs: Those of `ClusterLayer`.
        averages: A centre takes its pixels' mean, where the paper takes their sum. This suits a
            model that trains on small crops, to which a whole image's sums would be new.
    """

    def __init__(self, *args: Any, averages: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        channels, self.averages = self.channels, averages
        self.predictor = Predictor(channels, channels, self.embed_channels, self.num_classes)
        self.kmeans_norm = BatchNorm(channels)
        self.kmeans_output = ConvNorm(channels, channels, norm_weight=0)

    def cluster_sums(self, mask_logits: Tensor, pixel_embedding: Tensor) -> Tensor:
        values = self.pixel_value(pixel_embedding)
        if self.averages:
            return cluster_means(mask_logits, values)[0]
        return kmeans_update(mask_logits, values)

    def forward(self, pixels: Tensor, centers: Tensor, prior: Prior | None = None) -> LayerOutput:
        pixel_embedding, center_embedding = self.embed(pixels, centers)
        prediction = self.predictor(pixel_embedding, center_embedding, center_embedding)
        prediction = prediction.plus(prior.class_logits, prior.mask_logits) if prior else prediction
        sums = self.cluster_sums(prediction.mask_logits, pixel_embedding)
        centers = centers + self.drop_path(self.kmeans_output(self.kmeans_norm(sums).to(centers)))

        queries, keys, values = self.queries_keys_values(center_embedding)
        return LayerOutput(
            self.update_pixels(pixels, pixel_embedding, keys, values),
            self.attend(centers, queries, keys, values, prior.is_absent if prior else None),
            prediction,
        )
