"""The paper's model for a CPU, which makes no masks over the padding when it merges them."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from mmdet.structures import DetDataSample
from torch import Tensor

from mmkmax.deployment.locality import is_local, is_untouched, windows
from mmkmax.deployment.network import Network
from mmkmax.models import KMaXDeepLab
from mmkmax.models.base import Logits
from mmkmax.models.decoders import KMaXClusterDecoder, KMaXPixelDecoder
from mmkmax.models.heads import KMaXHead
from mmkmax.models.task_modules import MaskWiseMerger


class CroppingKMaXDeepLab(KMaXDeepLab):
    """A model that runs its last decoder stage and its final predictor only over the images.

    The cluster layers before them need every pixel. The merger is given the cropped masks, and the
    size that they cover as the padded size.
    """

    def predict_whole(
        self,
        batch_inputs: Tensor,
        samples: Sequence[DetDataSample],
        rescale: bool = True,
        **wanted: bool,
    ) -> list[DetDataSample]:
        network = getattr(self.runtime, "network", None)
        if not (isinstance(network, Network) and self._may_crop()):
            return super().predict_whole(batch_inputs, samples, rescale, **wanted)
        padded = batch_inputs.shape[2:]
        needed = tuple(map(max, zip(*(one.get("img_shape", padded)[:2] for one in samples))))
        with torch.no_grad(), network.precision(batch_inputs.device):
            features = self.extract_feat(batch_inputs.to(network.dtype))
            logits, size = _cropped_logits(self.head, features, padded, needed)
        model = self.replaced(runtime=lambda _: logits)
        return model.predict_whole(_cropped(batch_inputs, size), samples, rescale, **wanted)

    def _may_crop(self) -> bool:
        """Tell whether nothing could notice that the masks end with the images."""
        head: Any = self.head
        if type(head) is not KMaXHead:
            return False
        pixel_path, cluster_path = head.pixel_decoder, head.cluster_decoder
        return (
            getattr(self.merger, "ignores_padding", type(self.merger) is MaskWiseMerger)
            and (type(pixel_path), type(cluster_path)) == (KMaXPixelDecoder, KMaXClusterDecoder)
            and all(is_untouched(one) for one in (self, head, pixel_path, cluster_path))
            and all(map(is_local, (pixel_path.stages[-1], cluster_path.predictor)))
            and len(pixel_path.stages) > 1
            and not cluster_path.layers_after(len(pixel_path.stages) - 1)
        )


def _cropped_logits(
    head: Any, features: Sequence[Tensor], padded: Sequence[int], needed: Sequence[int]
) -> tuple[Logits, list[int]]:
    """Give logits that are right within the `needed` size, and the size that they cover."""
    pixel_path, cluster_path = head.pixel_decoder, head.cluster_decoder
    pixels: Any = None
    centers = cluster_path.initial_centers(len(features[0]))
    for stage in range(len(pixel_path.stages) - 1):
        pixels = pixel_path(stage, pixels, features)
        for layer in cluster_path.layers_after(stage):
            pixels, centers, _ = layer(pixels, centers)
    last, skip = pixel_path.stages[-1], features[pixel_path.in_index[-1]]
    sizes = []
    for axis, whole, used in zip((2, 3), padded, needed):
        radius = sum(
            own for part in (last, cluster_path.predictor) for own, _ in windows(part, axis)
        )
        sizes.append(_kept_sides(whole, skip.shape[axis], pixels.shape[axis], used, radius))
    size, fine, coarse = zip(*sizes)
    final = cluster_path(last(_cropped(pixels, coarse), _cropped(skip, fine)), centers)
    return (final.class_logits.float(), final.mask_logits.float()), list(size)


def _kept_sides(padded: int, fine: int, coarse: int, needed: int, radius: int) -> list[int]:
    """Shorten one side of the input and of two maps, so that resizing between them stays the same.

    Their corners are aligned, so they can end only where all three have a pixel. That must lie
    `radius` fine pixels after the `needed` ones of the input.
    """
    spans = padded - 1, fine - 1, coarse - 1
    if min(spans) == 0:
        return [padded, fine, coarse]
    steps = math.gcd(*spans)
    last = math.ceil((needed - 1) * spans[1] / spans[0]) + radius
    kept = min(steps, math.ceil(last * steps / spans[1]))
    return [span // steps * kept + 1 for span in spans]


def _cropped(x: Tensor, size: Sequence[int]) -> Tensor:
    return x[:, :, : size[0], : size[1]]
