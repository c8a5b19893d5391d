"""Each head, in each precision, through training, testing and every way of predicting."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import torch

from benchmarks.on_gpu.jobs import SIMULATED, Job, Result, Section, Setup, attempted
from mmkmax.apis import KMaXInferencer, evaluate_model, load_config, train_model
from mmkmax.files.checkpoints import read_checkpoint
from mmkmax.visualization.plots import read_curves
from tests.support import NO_VALIDATION
from tests.trained import RECIPES, TILES, write_recipe

SECTION = Section(
    "Heads",
    "A small model of each head trains on drawn scenes, and its first and last loss are given. "
    "`test` has its PQ or mIoU on other scenes, beside that of the same weights on the CPU in "
    "float32. Each prediction has the percentage of pixels whose class is the CPU's.",
)
WRAPPERS = dict(
    fp32=dict(type="OptimWrapper"),
    fp16=dict(type="AmpOptimWrapper", dtype="float16"),
    bf16=dict(type="AmpOptimWrapper", dtype="bfloat16"),
)
LEAST_SCORE, MOST_SCORE_GAP = 40, 5  # six images have about 35 segments
LEAST_AGREEMENT = dict(fp32=99, fp16=95, bf16=95)
_UNSURE = dict(thing_threshold=0, stuff_threshold=0, pixel_threshold=0.02, overlap_threshold=0)


def jobs(setup: Setup) -> list[Job]:
    precisions = ["fp32"] if setup.device == "cpu" else WRAPPERS
    cases = [_Case(head, precision, setup) for head in RECIPES for precision in precisions]
    return [Job(SECTION, case.name, case.results) for case in cases]


class _Case:
    def __init__(self, head: str, precision: str, setup: Setup) -> None:
        self.head, self.precision, self.name = head, precision, f"{head} head, {precision}"
        self.device, self.small = setup

    def results(self) -> Iterator[Result]:
        torch.set_num_threads(1)
        torch.backends.cudnn.allow_tf32 = False  # so that float32 is the CPU's
        self.config = load_config(write_recipe(self.head, Path.cwd()))
        if self.small and "merger" in self.config.model:  # or it would find nothing to compare
            self.config.model.merger.update(_UNSURE)
        yield self._train("train", 4 if self.small else RECIPES[self.head][1])
        stages: dict[str, Callable[[str], Result]] = {
            "test": self._test,
            "predict": self._predict,
            "tiles": partial(self._predict, options=TILES),
            "--tta": partial(self._predict, tta=True),
        }
        if self.device != SIMULATED:  # which the compiler cannot target
            stages["train, compiled"] = self._train_compiled
            stages["predict, compiled"] = partial(self._predict, compile=True)
        for column, stage in stages.items():
            yield attempted(self.name, column, partial(stage, column))

    def _losses(self, folder: str, steps: int, **others: Any) -> list[float]:
        options = {
            **{f"optim_wrapper.{key}": value for key, value in WRAPPERS[self.precision].items()},
            "train_cfg.max_iters": steps,
            "train_dataloader.num_workers": 0,  # the other jobs have the cores
            "default_hooks.logger.interval": 1,
            "log_processor.window_size": 1,
            **NO_VALIDATION,
        }
        train_model(load_config(self.config, options | others), folder, device=self.device)
        return [*read_curves(Path(folder))["loss"].values()]

    def _train(self, column: str, steps: int) -> Result:
        losses, self.checkpoint = self._losses("run", steps), f"run/iter_{steps}.pth"
        first, last = losses[0], mean(losses[-10:])
        fault = "" if self.small or last < first else "The loss has not fallen."
        return Result(self.name, {column: f"{first:.1f} to {last:.1f}"}, fault)

    def _train_compiled(self, column: str) -> Result:
        """Train on, and see that the same weights move, since a compiler can lose gradients."""
        options: dict[str, Any] = {"optim_wrapper.optimizer.weight_decay": 0}
        options["load_from"] = self.checkpoint
        if self.precision == "fp16":  # or the first steps would be skipped, to find the scale
            options["optim_wrapper.loss_scale"] = 64.0
        plain = self._losses("plain", 3, **options)
        compiled = self._losses("compiled", 3, compile=True, **options)
        moved, expected = self._moved("compiled"), self._moved("plain")
        fault = ""
        if lost := sorted(expected - moved):
            fault = f"{len(lost)} weights have no gradient, such as {lost[0]}."
        elif not abs(compiled[0] / plain[0] - 1) < 0.1:
            fault = f"Without the compiler, the first loss is {plain[0]:.1f}."
        return Result(self.name, {column: f"{compiled[0]:.1f} (plain {plain[0]:.1f})"}, fault)

    def _moved(self, folder: str) -> set[str]:
        """The kernels that a short run has changed."""
        before, after = (
            read_checkpoint(path)["state_dict"]
            for path in (self.checkpoint, f"{folder}/iter_3.pth")
        )
        return {key for key, one in after.items() if one.dim() > 1 and (one != before[key]).any()}

    def _test(self, column: str) -> Result:
        cfg = load_config(self.config, {"test_dataloader.num_workers": 0})
        test = partial(evaluate_model, cfg, self.checkpoint, "test")
        both = test(device=self.device, precision=self.precision), test(device="cpu")
        found, expected = (metrics.get("PQ", metrics["mIoU"]) for metrics in both)
        fault = ""
        if not self.small and not (found > LEAST_SCORE and abs(found - expected) < MOST_SCORE_GAP):
            fault = f"It should be over {LEAST_SCORE}, and within {MOST_SCORE_GAP} of the CPU's."
        return Result(self.name, {column: f"{found:.1f} (CPU {expected:.1f})"}, fault)

    def _predict(
        self, column: str, options: Any = None, tta: bool = False, compile: bool = False
    ) -> Result:
        cfg = load_config(self.config, options)
        make = partial(KMaXInferencer, cfg, self.checkpoint, tta=tta)
        found = self._classes(make(self.device, precision=self.precision, compile=compile))
        share = 100 * np.mean(found == self._classes(make("cpu", optimize=False)))
        # An untrained model's near ties fall either way in a low precision.
        least = 0 if self.small and self.precision != "fp32" else LEAST_AGREEMENT[self.precision]
        fault = "" if share >= least else f"At least {least}% should agree."
        fault = fault if found.max() >= 0 else "It has found no segment."
        return Result(self.name, {column: f"{share:.1f}"}, fault)

    def _classes(self, inferencer: KMaXInferencer) -> np.ndarray:
        """Each pixel's class, or -1, in some scenes that the model has not seen."""
        images = sorted(Path("val_images").iterdir())[: 1 if self.small else None]
        return np.stack(
            [
                np.array([-1, *(part["label"] for part in one["segments"])])[one["segment_ids"]]
                for one in inferencer(images)["predictions"]
            ]
        )
