"""Loops that validate with a loss, and validate or test on other configs' test sets."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from mmengine.evaluator import Evaluator
from mmengine.registry import LOOPS
from mmengine.runner import Runner, TestLoop, ValLoop, autocast

from mmkmax.configuration.class_names import model_metainfo
from mmkmax.engine.validation_loss import ValidationLoss
from mmkmax.errors import InputError
from mmkmax.evaluation.cross_dataset import (
    CrossDataset,
    DatasetsSpec,
    check_class_map,
    metric_for,
    open_sets,
    own_options,
)
from mmkmax.evaluation.sources.labelled_sets import LabelledSet
from mmkmax.files.class_map import ClassMap, ClassMapSpec
from mmkmax.inference.input_spec import InputSpec


def _prepared(
    runner: Runner,
    loader: Any,
    sets: dict[str, LabelledSet],
    model: dict[str, Any],
    class_map: ClassMapSpec = None,
    out_dir: str | None = None,
    **options: Any,
) -> Iterator[tuple[Any, Evaluator]]:
    """For each set, a loader like the config `loader`, and an evaluator that gives `NAME/KEY`."""
    class_map, pipeline = ClassMap.read(class_map), InputSpec.of(runner.cfg).pipeline
    check_class_map(class_map, [model], sets)
    for name, labelled in sets.items():
        folder = out_dir and str(Path(out_dir, name))
        own = dict(
            options, class_map=class_map, prefix=name, out_dir=folder, **own_options(runner.cfg)
        )
        metric = metric_for(labelled, model, f"the model, on {name},", **own)
        dataset = CrossDataset(labelled, pipeline)
        yield runner.build_dataloader(dict(loader, dataset=dataset)), Evaluator(metric)


@dataclass
class _OtherSet:
    """Stands among the validation's metrics, and runs its own set when asked for its figures."""

    loop: ValLoop
    loader: Any
    evaluator: Evaluator

    def process(self, data_batch: Any, data_samples: Any) -> None:
        """Pass over the main set's predictions."""

    @torch.no_grad()
    def evaluate(self, size: int) -> dict[str, float]:
        for batch in self.loader:
            with autocast(enabled=self.loop.fp16):
                outputs = self.loop.runner.model.val_step(batch)
            self.evaluator.process(outputs, batch)
        return self.evaluator.evaluate(len(self.loader.dataset))


@LOOPS.register_module()
class KMaXValLoop(ValLoop):
    """Validates as MMEngine's `ValLoop` does, and can measure the loss beside the metrics.

    Args:
        runner: The runner, which builds the loop.
        loss: Add `val_loss`: the total training loss of each image or of its tiles, averaged over
            the images. It takes a second pass of the network.
        kwargs: Those of `ValLoop`, such as `fp16`.
    """

    def __init__(self, runner: Runner, loss: bool = False, **kwargs: Any) -> None:
        super().__init__(runner, **kwargs)
        if loss:
            self.evaluator.metrics.append(ValidationLoss(self))


@LOOPS.register_module()
class MixedValLoop(KMaXValLoop):
    """Validates as usual, and then on the test set of each of `datasets`, with keys `NAME/KEY`.

    Args:
        runner: The runner, which builds the loop.
        datasets: Configs, named after their files; or a dict of them by name.
        class_map: For those sets, as for `KMaXMetric`.
        kwargs: Those of `KMaXValLoop`. Its `loss` is of the config's own set alone.
    """

    def __init__(
        self, runner: Runner, datasets: DatasetsSpec, class_map: ClassMapSpec = None, **kwargs: Any
    ) -> None:
        super().__init__(runner, **kwargs)
        sets = open_sets(datasets)
        for name in sets:
            if re.search(runner.log_processor.mean_pattern, name):
                raise InputError(
                    f"MMEngine would log the figures of {name!r} as running means, like a loss "
                    "or a time. Give it another name: `val_cfg.datasets=dict(NAME=CONFIG)`"
                )
        own = getattr(self.dataloader.dataset, "metainfo", None)
        model = model_metainfo(runner.cfg, own, runner.cfg.filename)
        for loader, evaluator in _prepared(runner, kwargs["dataloader"], sets, model, class_map):
            self.evaluator.metrics.append(_OtherSet(self, loader, evaluator))


class MixedTestLoop(TestLoop):
    """Tests on other configs' test sets, in place of the config's own.

    Args:
        runner: The runner, which has the model.
        sets: The labelled sets, by the names that prefix their keys.
        model: The metainfo of the model's classes.
        options: Those of `KMaXMetric`.
    """

    def __init__(
        self, runner: Runner, sets: dict[str, LabelledSet], model: dict[str, Any], **options: Any
    ) -> None:
        cfg = runner.cfg
        self.sets = list(_prepared(runner, cfg.test_dataloader, sets, model, **options))
        super().__init__(runner, self.sets[0][0], Evaluator([]), cfg.test_cfg.get("fp16", False))

    def run(self) -> dict[str, float]:
        metrics: dict[str, float] = {}
        for loader, evaluator in self.sets:
            self.dataloader, self.evaluator = loader, evaluator
            metrics |= super().run()
        return metrics
