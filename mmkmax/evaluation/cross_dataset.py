"""Cross-dataset evaluation: another config's test set, with the model's classes and resizing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from mmengine.config import Config

from mmkmax.configuration.loading import find_config, read_config
from mmkmax.errors import InputError
from mmkmax.evaluation.metric import KMaXMetric
from mmkmax.evaluation.sources.class_matching import match_classes
from mmkmax.evaluation.sources.labelled_sets import LabelledSet, metric_configs
from mmkmax.files.class_map import ClassMap
from mmkmax.inference.input_spec import ArrayPipeline

ConfigSpec: TypeAlias = str | Path | Config
# Configs, named after their files unless a mapping names them.
DatasetsSpec: TypeAlias = ConfigSpec | Sequence[ConfigSpec] | Mapping[str, ConfigSpec]


def open_sets(
    datasets: DatasetsSpec, options: Mapping[str, Any] | None = None
) -> dict[str, LabelledSet]:
    """Open the test set of each config, by name.

    All are opened at once, so that a fault in the last does not wait for the others' results.
    """
    return {name: LabelledSet(read_config(one, options)) for name, one in named(datasets).items()}


def named(datasets: DatasetsSpec) -> dict[str, ConfigSpec]:
    """Give each config the name of its dataset, which is that of its file unless a mapping says."""
    if isinstance(datasets, Mapping):
        return dict(datasets)
    configs = [datasets] if isinstance(datasets, ConfigSpec) else datasets
    paths = [
        Path(one.filename or "dataset") if isinstance(one, Config) else find_config(one)
        for one in configs
    ]
    stems = [path.stem for path in paths]
    names = [  # every imported folder may have its config.py
        f"{path.absolute().parent.name}_{path.stem}" if stems.count(path.stem) > 1 else path.stem
        for path in paths
    ]
    for path, name in zip(paths, names):
        if sum(name.casefold() == other.casefold() for other in names) > 1:
            raise InputError(f"{path}: two datasets would be named {name!r}; rename one's config")
    return dict(zip(names, configs))


def check_class_map(
    class_map: ClassMap, models: Sequence[Mapping[str, Any]], sets: Mapping[str, LabelledSet]
) -> None:
    """Refuse a class map that names a class which no model and no set has."""
    metainfos = [*models, *(labelled.metainfo for labelled in sets.values())]
    class_map.check(name for metainfo in metainfos for name in metainfo["classes"])


def require_panoptic_labels(sets: Mapping[str, LabelledSet]) -> None:
    """Refuse boundary PQ unless one of the sets has panoptic labels."""
    if not any(labelled.is_panoptic for labelled in sets.values()):
        raise InputError("boundary PQ needs panoptic labels, which none of the datasets has")


def own_options(cfg: Config, *others: str) -> dict[str, Any]:
    """Pick the options of a config's metric that belong to its model, and so hold on any set.

    Args:
        cfg: The model's config.
        others: Further options to pick, where the set is the config's own.
    """
    metrics = metric_configs(cfg.get("test_evaluator"))
    return {key: one[key] for one in metrics for key in one.keys() & {"instance_score", *others}}


def metric_for(
    labelled: LabelledSet, model: Mapping[str, Any], source: str, **options: Any
) -> KMaXMetric:
    """Build the metric that scores a model on a set whose classes may not be its own.

    Args:
        labelled: The set.
        model: The metainfo of the model's classes.
        source: What messages call the model.
        options: Those of `KMaXMetric`.
    """
    class_map = ClassMap.read(options.get("class_map"))
    names = match_classes(model, labelled.classes, source, class_map, labelled.judged_names)
    metric = KMaXMetric(labelled.ap_protocol, names, **options)
    metric.dataset_meta = labelled.metainfo
    return metric


@dataclass
class CrossDataset:
    """A labelled set's images through a model's pipeline, with labels at their original size."""

    labelled: LabelledSet
    pipeline: ArrayPipeline

    @property
    def metainfo(self) -> dict[str, Any]:
        """No classes at all, since a runner takes a dataset's classes for the model's."""
        return {}

    def __len__(self) -> int:
        return len(self.labelled.images)

    def input_and_truth(self, index: int) -> tuple[dict[str, Any], Any]:
        """Return an image as the model takes it, and a second sample with its labels."""
        loaded = self.labelled.images[index]
        return self.pipeline(loaded["inputs"].permute(1, 2, 0).numpy()), loaded["data_samples"]

    def __getitem__(self, index: int) -> dict[str, Any]:
        item, truth = self.input_and_truth(index)
        sample = item["data_samples"]
        sample.set_metainfo(
            {key: value for key, value in truth.metainfo_items() if sample.get(key) is None}
        )
        sample.set_data(dict(truth.items()))
        return item
