"""The two kinds of test: on a config's own set, and cross-dataset evaluation on other configs'."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.evaluator import Evaluator
from mmengine.runner import Runner

from mmkmax.configuration.class_names import model_metainfo
from mmkmax.errors import InputError
from mmkmax.evaluation.cross_dataset import (
    DatasetsSpec,
    open_sets,
    require_panoptic_labels,
)
from mmkmax.evaluation.loops import MixedTestLoop
from mmkmax.evaluation.metric import KMaXMetric
from mmkmax.evaluation.metrics.scores import Scores, write_metrics
from mmkmax.evaluation.sources.labelled_sets import metric_configs
from mmkmax.files.class_map import ClassMapSpec
from mmkmax.files.names import folder_name
from mmkmax.inference.combinations import Feature, features_of
from mmkmax.inference.models import recorded_metainfo
from mmkmax.saved_model.config import require_data
from mmkmax.weights.checkpoints import read_weights

_WRITING_METRICS = ("KMaXMetric", "CocoPanopticSubmission", "CityscapesSubmission")
_ASIDE = "explained"  # the prefix of a metric that is there only to explain a stock one

Metrics = dict[str, Any]


def metric_options(
    cfg: Config, class_map: ClassMapSpec, boundary: bool | float, explain: bool
) -> dict[str, Any]:
    """Collect the metric's options that are given, so that the config's own stand otherwise."""
    if boundary and features_of(cfg) & (Feature.SEMANTIC | Feature.NO_PANOPTIC):
        raise InputError(f"{cfg.filename}: boundary PQ needs a model with a panoptic result")
    if isinstance(class_map, Path):  # the runner writes its config out as Python
        class_map = str(class_map)
    given = dict(class_map=class_map, boundary=boundary, explain=explain)
    return {key: value for key, value in given.items() if value is not None and value is not False}


def _of_type(metrics: Iterable[Any], *names: str) -> list[Any]:
    return [one for one in metrics if str(one.get("type")).rpartition(".")[2] in names]


def _write(runner: Runner, name: str, metrics: Metrics) -> None:
    if metrics and runner.rank == 0:
        path = Path(runner.cfg.work_dir, name, "metrics.json")
        write_metrics(path, metrics)
        runner.logger.info(f"Wrote {path}")


def _scores(evaluator: Evaluator) -> dict[str, Scores]:
    """Collect the scores of an evaluator's `KMaXMetric`s, by prefix."""
    ours = (metric for metric in evaluator.metrics if isinstance(metric, KMaXMetric))
    return {metric.prefix: metric.scores for metric in ours if metric.scores}


def _give_folders(metrics: list[Any], work_dir: str) -> None:
    """Give each metric of one type a folder: its prefix's, if it would overwrite another's."""
    places = [(Path(one.setdefault("out_dir", work_dir) or ""), one.get("name")) for one in metrics]
    for metric, place in zip(metrics, places):
        if places.count(place) > 1 and metric["out_dir"] and metric.get("prefix"):
            metric["out_dir"] = str(place[0] / folder_name(metric["prefix"]))


class OwnTest:
    """A test on the config's own set, with its evaluator, whose settings in `cfg` this changes."""

    def __init__(self, cfg: Config, options: Mapping[str, Any], split: str = "test") -> None:
        self.split = split
        if not (metrics := metric_configs(cfg.test_evaluator)):
            require_data(cfg)
        self.has_aside = bool(options) and not _of_type(metrics, "KMaXMetric")
        if self.has_aside:
            stock = _of_type(metrics, "IoUMetric")
            if not stock or "class_map" in options:
                raise InputError(
                    f"{cfg.filename}: its evaluator cannot take `{'` or `'.join(options)}`. To "
                    "score its test set with KMaXMetric, name the config again after --dataset"
                )
            ignored = stock[0].get("ignore_index", 255)
            aside = dict(type="mmdet.KMaXMetric", prefix=_ASIDE, ignore_index=ignored)
            cfg.test_evaluator = [*metrics, aside]
            metrics = cfg.test_evaluator
        for name in _WRITING_METRICS:
            _give_folders(_of_type(metrics, name), cfg.work_dir)
        for metric in _of_type(metrics, "KMaXMetric"):
            metric.update(options)

    def run(self, runner: Runner, start: Callable[[], Metrics]) -> Metrics:
        """Run the test by calling `start`, write `metrics.json`, and return the metrics."""
        metrics = start()
        if self.has_aside:
            metrics = {key: metrics[key] for key in metrics if not key.startswith(f"{_ASIDE}/")}
        if self.split != "test":
            runner.logger.info(f"These scores are of the {self.split} split")
        _write(runner, "", metrics)
        return metrics

    def scores(self, runner: Runner) -> dict[str, Scores]:
        """Return the finished test's scores, by the report's headings."""
        title = f"The {self.split} set of {Path(runner.cfg.filename or 'its config').name}"
        found = _scores(runner.test_evaluator)
        return {
            f"{title}: {prefix}" if prefix and len(found) > 1 else title: scores
            for prefix, scores in found.items()
        }


class CrossDatasetTest:
    """A test with `KMaXMetric` on the test set of each of `datasets`."""

    def __init__(self, cfg: Config, datasets: DatasetsSpec, options: Mapping[str, Any]) -> None:
        self.sets, self.options = open_sets(datasets), dict(options, out_dir=cfg.work_dir)
        if "boundary" in options:
            require_panoptic_labels(self.sets)
        saved = {} if cfg.model.get("classes") else read_weights(cfg.load_from, cfg)
        self.model = model_metainfo(cfg, recorded_metainfo(saved), cfg.load_from)

    def run(self, runner: Runner, start: Callable[[], Metrics]) -> Metrics:
        """Run the test by calling `start`, write each set's `metrics.json`, and return them all."""
        # Not through the config, which must stay text; and a runner has no public way to set it.
        runner._test_loop = MixedTestLoop(runner, self.sets, self.model, **self.options)
        metrics = start()
        for name in self.sets:
            own = [key for key in metrics if key.startswith(f"{name}/")]
            _write(runner, name, {key: metrics[key] for key in own})
        return metrics

    def scores(self, runner: Runner) -> dict[str, Scores]:
        """Return the finished test's scores, by the sets' names."""
        return {
            name: _scores(pair[1])[name] for name, pair in zip(self.sets, runner.test_loop.sets)
        }
