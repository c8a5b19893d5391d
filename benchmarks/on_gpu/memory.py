"""The memory that training takes, against the estimates in docs/training.md."""

import gc
import re
from collections.abc import Iterator
from functools import partial

import torch

from benchmarks.gpu_memory import GB, model_of, step
from benchmarks.on_gpu.jobs import ROOT, Job, Result, Section, Setup, attempted
from mmkmax.apis import load_config
from mmkmax.measuring.cost import peak_memory

SECTION = Section(
    "Memory",
    "Two steps of AdamW in mixed precision. `needed` is the tensors' peak with CUDA's own memory "
    "and any other program's, and `held` adds what PyTorch's allocator keeps beside them. A recipe "
    "fails if it needs more than the manual's estimate.",
)
RECIPES = [
    "r50_1xb2-600k_coco-641x641",
    "r50_16xb4-150k_coco-1281x1281",
    "max-s_16xb4-150k_coco-1281x1281",
    "convnext-t_16xb2-60k_cityscapes-1025x2049",
    "convnext-l_16xb4-150k_coco-1281x1281",
]


def jobs(setup: Setup) -> list[Job]:
    return [Job(SECTION, "memory", partial(_results, setup))]


def estimates() -> dict[str, tuple[float, float]]:
    """Each recipe's GB in the manual, without checkpointing and with it."""
    page = (ROOT / "docs/training.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\S+) +\| +([\d.]+) \| +([\d.]+) \|", page, re.MULTILINE)
    return {name: (float(plain), float(with_cp)) for name, plain, with_cp in rows}


def _results(setup: Setup) -> Iterator[Result]:
    for name in RECIPES[: 1 if setup.small else None]:
        for with_cp, estimate in zip((False, True), estimates()[name]):
            row = f"{name}, cp" if with_cp else name
            yield attempted(row, "needed", partial(_compared, row, name, with_cp, estimate, setup))
            gc.collect()
            torch.cuda.empty_cache()


def _compared(row: str, name: str, with_cp: bool, estimate: float, setup: Setup) -> Result:
    cells = {"the manual's GB": f"{estimate:.1f}"}
    try:
        needed, held = (one / GB for one in _peaks(name, with_cp, setup))
    except torch.OutOfMemoryError:
        fits = estimate * GB < torch.cuda.mem_get_info()[1]
        fault = "By the manual, it fits on this card." if fits else ""
        return Result(row, cells | {"needed": "out of memory"}, fault)
    fault = "It needs more than the manual says." if needed > estimate and not setup.small else ""
    return Result(row, cells | {"needed": f"{needed:.1f}", "held": f"{held:.1f}"}, fault)


def _peaks(name: str, with_cp: bool, setup: Setup) -> tuple[int, int]:
    """The bytes that are needed, and those that are held."""
    if setup.device == "cuda":
        torch.cuda.reset_peak_memory_stats()
    cfg, model = load_config(f"kmax-deeplab_{name}"), model_of(name, with_cp).to(setup.device)
    optimizer = torch.optim.AdamW(model.parameters())
    size = (65, 65) if setup.small else cfg.size
    for _ in range(2):  # the second has the optimiser's state beside it
        step(model, cfg.train_dataloader.batch_size, size, setup.device, setup.device != "cpu")
        optimizer.step()
        optimizer.zero_grad()
    if setup.device != "cuda":
        return peak_memory(), peak_memory()
    free, total = torch.cuda.mem_get_info()
    others = total - free - torch.cuda.memory_reserved()
    return others + torch.cuda.max_memory_allocated(), others + torch.cuda.max_memory_reserved()
