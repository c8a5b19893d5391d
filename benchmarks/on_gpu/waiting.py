"""How much of a training step the card spends waiting for the host."""

import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import torch
from mmengine.hooks import Hook
from torch.autograd import DeviceType
from torch.profiler import ProfilerActivity, profile

from benchmarks.on_gpu.jobs import Job, Result, Section, Setup
from mmkmax.apis import load_config
from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.scenes import write_scenes
from mmkmax.engine.launching import build_runner
from mmkmax.engine.precision import with_amp
from mmkmax.fitting.writer import write_config
from mmkmax.measuring.workloads import KMAX
from tests.support import NO_VALIDATION
from tests.trained import untrained

SECTION = Section(
    "Waiting",
    "Whole training steps with `--amp`, on drawn scenes and from random weights. The card waits "
    "for the share of a step in which it runs no kernel and no copy. Those are timed in later "
    "steps than the step itself is, since the profiler slows the host.",
)
_DINOV2_S = dict(hidden_size=384, num_hidden_layers=12, num_attention_heads=6, image_size=518)
_RESNET_18 = dict(layer_type="basic", depths=[2] * 4, hidden_sizes=[64, 128, 256, 512])
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "the quick start, at 545×545": (
        "kmax-deeplab_dinov2-s_small",
        {
            "size": (545, 545),
            "model.backbone.vit": untrained("dinov2", _DINOV2_S),
            "model.backbone.detail": untrained("resnet", _RESNET_18, frozen=True),
        },
    ),
    "ResNet-50, COCO's recipe": (KMAX, {"model.backbone.init_cfg": None}),
}


def jobs(setup: Setup) -> list[Job]:
    return [Job(SECTION, name, partial(_results, name, setup)) for name in CASES]


def _results(name: str, setup: Setup) -> Iterator[Result]:
    base, options = CASES[name]
    steps, count, size = (1, 2, (65, 65)) if setup.small else (15, 12, (512, 512))
    options = options | {"train_cfg.max_iters": 3 * steps}
    if setup.small:
        options |= {"size": size, "train_dataloader.dataset.min_labelled_pixels": 0}
    scenes = Split(*write_scenes(Path.cwd(), "scenes", count, 0, size))
    write_config(base, scenes, scenes, Path("config.py"), options=options)
    cfg = load_config("config.py", NO_VALIDATION)
    cfg.work_dir, cfg.default_hooks.checkpoint = "run", None
    if setup.device != "cpu":
        cfg.optim_wrapper = with_amp(cfg.optim_wrapper, setup.device)
    runner, watch = build_runner(cfg, setup.device), _Watch(steps, setup.device == "cuda")
    runner.register_hook(watch)
    runner.train()
    yield Result(name, {"workers": str(runner.train_dataloader.num_workers)} | watch.cells())


class _Watch(Hook):
    """Lets `steps` steps warm up, times as many, and then profiles as many."""

    def __init__(self, steps: int, is_cuda: bool) -> None:
        self.steps, self.is_cuda = steps, is_cuda
        self.profile = profile(
            activities=[ProfilerActivity.CUDA if is_cuda else ProfilerActivity.CPU]
        )

    def after_train_iter(self, runner: Any, *_: Any, **__: Any) -> None:
        part, rest = divmod(runner.iter + 1, self.steps)
        if rest:
            return
        if self.is_cuda:
            torch.cuda.synchronize()
        if part == 1:
            self.start = time.perf_counter()
        elif part == 2:
            self.seconds = (time.perf_counter() - self.start) / self.steps
            self.loading = runner.message_hub.get_scalar("train/data_time").mean(self.steps)
            self.profile.start()
        else:
            self.profile.stop()

    def cells(self) -> dict[str, str]:
        kind = DeviceType.CUDA if self.is_cuda else DeviceType.CPU
        events = [one for one in self.profile.events() if one.device_type == kind]
        events = [one for one in events if not one.is_user_annotation]
        if not events:
            raise RuntimeError("PyTorch's profiler has recorded nothing of the device")
        busy = covered([(one.time_range.start, one.time_range.end) for one in events])
        by_name: Counter[str] = Counter()
        for one in events:
            by_name[one.name[:60]] += one.time_range.elapsed_us()
        slowest = (f"{name} ({own / busy:.0%})" for name, own in by_name.most_common(3))
        return {
            "step, ms": f"{1e3 * self.seconds:.0f}",
            "of which for the loader, ms": f"{1e3 * self.loading:.0f}",
            "the card waits": f"{max(1 - busy / 1e6 / self.steps / self.seconds, 0):.0%}",
            "kernels a step": f"{len(events) / self.steps:.0f}",
            "the slowest kernels": "; ".join(slowest),
        }


def covered(spans: list[tuple[float, float]]) -> float:
    """The length that any of the spans covers."""
    total, reached = 0.0, float("-inf")
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total
