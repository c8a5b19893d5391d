"""Estimate each recipe's training memory a card, without a GPU.

A step runs on the tests' simulated GPU, under CUDA's own rules for float16, with tensors that have
shapes but no values. `--check` compares the same count in float32 with real runs on this CPU.
Run it from the project's root, as `python -m benchmarks.gpu_memory`.
"""

import argparse
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import torch
from mmdet.structures import DetDataSample
from mmengine.model import BaseModel
from mmengine.structures import BaseDataElement

from mmkmax.apis import load_config
from mmkmax.configuration.loading import skip_pretrained
from mmkmax.files.tables import markdown_table
from mmkmax.measuring.cost import own_process, peak_memory
from mmkmax.measuring.footprint import Footprint
from mmkmax.models.building import build
from tests.gpu import pretend_gpu

BACKBONES = "r50", "max-s", "convnext-t", "convnext-s", "convnext-b", "convnext-l"
RECIPES = [
    *(f"{one}_16xb4-150k_coco-1281x1281" for one in BACKBONES),
    *(f"{one}_16xb2-60k_cityscapes-1025x2049" for one in BACKBONES),
    *(f"{one}_16xb4-100k_ade20k-1281x1281" for one in ("r50", "convnext-l")),
    *(f"{one}_8xb8-100k_ade20k-641x641" for one in ("r50", "convnext-l")),
    "r50_1xb2-600k_coco-641x641",
]
CARDS = 16, 24, 40, 80
GB, SEGMENTS = 2**30, 30
COPIES = (
    5  # the weights, their gradients, AdamW's two moments, and the buckets of a distributed run
)
SLACK, CONTEXT = 1.1, 1.5 * GB  # assumed: for fragments and cuDNN's workspace; for CUDA and NCCL


def step(
    model: BaseModel, batch: int, size: tuple[int, int], device: str, amp: bool = False
) -> None:
    ids = (torch.arange(size[1], device=device) * SEGMENTS // size[1]).short().expand(size)
    labels = torch.zeros(SEGMENTS, dtype=torch.long, device=device)
    segments = BaseDataElement(ids=ids, labels=labels, crowd=labels > 0)
    inputs = torch.zeros(batch, *size, 3, device=device).permute(0, 3, 1, 2)
    with torch.autocast(device, enabled=amp):
        losses = model(inputs, [DetDataSample(gt_segments=segments)] * batch, mode="loss")
    torch.stack([*losses.values()]).sum().backward()


def model_of(name: str, with_cp: bool) -> Any:
    cfg = load_config(f"kmax-deeplab_{name}", {"model.with_cp": with_cp})
    skip_pretrained(cfg)
    with ExitStack() as stack:  # drawing the weights is slow, and no value matters
        for name in ("trunc_normal_", "kaiming_uniform_"):
            stack.enter_context(
                patch(f"torch.nn.init.{name}", lambda x, *_, **__: x.detach().zero_())
            )
        return build(cfg.model).train()


def counted(model: BaseModel, batch: int, size: tuple[int, int], amp: bool) -> int:
    """The peak bytes of a step, beyond the weights and their gradients."""

    def statistics(x: Any, mean: Any, variance: Any, _: float) -> Any:
        return torch.empty_like(mean), torch.empty_like(variance)

    def assign(similarity: Any, _: Any) -> Any:
        return similarity.new_zeros(similarity.shape[::2], dtype=torch.long)

    model.to(pretend_gpu.NAME)
    for parameter in model.parameters():
        parameter.grad = torch.empty_like(parameter)
    with (
        patch("torch.batch_norm_update_stats", statistics),  # it has no kernel without values
        patch("mmkmax.models.task_modules.matcher._assign", assign),
        Footprint() as footprint,
    ):
        step(model, batch, size, pretend_gpu.NAME, amp)
    return footprint.peak


def estimate(name: str) -> list[Any]:
    """Memory is taken to grow in proportion to the batch."""
    cfg = load_config(f"kmax-deeplab_{name}")
    batch, needs = cfg.train_dataloader.batch_size, {}
    for with_cp in (False, True):
        model = model_of(name, with_cp)
        fixed = COPIES * 4 * sum(parameter.numel() for parameter in model.parameters())
        peak = counted(model, batch, cfg.size, amp=True)
        for part in (1, 2, 4, 8):
            if batch % part == 0:
                needs[part, with_cp] = (SLACK * (fixed + peak / part) + CONTEXT) / GB

    def setting(card: int) -> str:
        for part, with_cp in sorted(needs):
            if needs[part, with_cp] <= card:
                words = [f"batch {batch // part}"] * (part > 1) + ["cp"] * with_cp
                return ", ".join(words) or "as it is"
        return "too small"

    return [name, needs[1, False], needs[1, True], *map(setting, CARDS)]


def real(name: str, with_cp: bool, size: tuple[int, int]) -> int:
    model = model_of(name, with_cp)
    step(model, 2, (33, 33), "cpu")  # so that the gradients and the libraries' code are there
    before = peak_memory()
    step(model, 2, size, "cpu")
    return peak_memory() - before


def check(size: tuple[int, int] = (513, 513)) -> list[list[Any]]:
    rows: list[list[Any]] = [["float32 on a CPU", "with_cp", "counted, MB", "measured, MB"]]
    for name, with_cp in ((RECIPES[0], False), (RECIPES[0], True), (RECIPES[2], False)):
        with own_process() as process:
            measured = process.submit(real, name, with_cp, size).result()
        count = counted(model_of(name, with_cp), 2, size, amp=False)
        rows.append([name, str(with_cp), count // 10**6, measured // 10**6])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recipes", nargs="+", default=RECIPES)
    parser.add_argument("--check", action="store_true")
    args = parser.parse_args()
    pretend_gpu.CPU = torch.device("meta")  # where its values live
    pretend_gpu.install()
    header = ["recipe", "GB", "GB with cp", *(f"{card} GB" for card in CARDS)]
    print(markdown_table(check() if args.check else [header, *map(estimate, args.recipes)]))
