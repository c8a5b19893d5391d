"""Time and memory of panoptic merging with 24 confident segments, from COCO's size to 24 MP."""

from statistics import median

import torch

from mmkmax.measuring.cost import own_process, peak_memory, timed
from mmkmax.models.layers.maps import resize
from mmkmax.models.task_modules import Geometry, MaskWiseMerger


def measure(size: tuple[int, int]) -> str:
    torch.manual_seed(0)
    mask_logits = resize(8 * torch.randn(1, 128, 7, 10), (201, 301))[0]
    mask_logits[24:] -= 30
    class_logits = 20 * torch.eye(134)[[*range(0, 120, 5), *[133] * 104]]
    inputs = class_logits, mask_logits, torch.arange(133) < 80
    geometry, before = Geometry((801, 1201), (800, 1200), size), peak_memory()

    def merge() -> int:
        return len(MaskWiseMerger()(*inputs, geometry)["pred_segments_info"])

    times, counts = zip(*(timed(merge, "cpu") for _ in range(3)))
    seconds, megapixels = median(times), size[0] * size[1] / 1e6
    return (
        f"{size[1]}×{size[0]}: {counts[0]} segments, {seconds:.3f} s, "
        f"{seconds / megapixels:.2f} s a megapixel, {(peak_memory() - before) / 1e6:.0f} MB more"
    )


if __name__ == "__main__":
    for size in ((427, 640), (2000, 3000), (4000, 6000)):
        with own_process() as process:
            print(process.submit(measure, size).result())
