"""A config's test set, apart from its model: the files, how to read them, and the classes."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from mmdet.datasets import CocoPanopticDataset
from mmdet.registry import DATASETS
from mmengine.config import Config
from mmengine.dataset import ConcatDataset
from mmengine.fileio import exists

from mmkmax.configuration.parts import dataset_configs
from mmkmax.configuration.pipelines import loading_steps
from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.errors import InputError
from mmkmax.saved_model.config import require_data
from mmkmax.structures import ClassList
from mmkmax.structures.promise import judged_names

_LOAD_IMAGE = dict(type="LoadImageFromFile", _scope_="mmkmax")
_PACK = dict(type="mmdet.PackPanopticInputs")


def metric_configs(evaluator: Any) -> list[Any]:
    """List the metrics of an evaluator's config: one, a list of them, or its `metrics`."""
    if isinstance(evaluator, Mapping):
        return metric_configs(evaluator["metrics"]) if "metrics" in evaluator else [evaluator]
    return list(evaluator or ())


class LabelledSet:
    """A config's test set. Its `images` has each image at its original size, with its labels."""

    def __init__(self, cfg: Config) -> None:
        require_data(cfg)
        split = "test" if cfg.get("test_dataloader") else "val"
        if "dataset" not in (cfg.get(f"{split}_dataloader") or ()):
            raise InputError(f"{cfg.filename}: the config has no test set")
        settings = {
            key: value
            for metric in metric_configs(cfg.get(f"{split}_evaluator"))
            for key, value in metric.items()
        }
        try:
            parts = [
                _build(dataset, settings.get("ignore_index"))
                for dataset in dataset_configs(cfg[f"{split}_dataloader"].dataset)
            ]
            self.images = ConcatDataset(parts) if len(parts) > 1 else parts[0]
        except (ValueError, AssertionError, OSError) as error:  # as upstream's datasets refuse
            raise InputError(f"{cfg.filename}: its test set: {error}") from None
        self.metainfo = self.images.metainfo
        self.classes = ClassList.from_metainfo(self.metainfo)
        promises = [part.get_data_info(0).get("promise") for part in parts if len(part)]
        self.judged_names = judged_names(promises, self.classes)
        self.is_panoptic = isinstance(parts[0], KMaXPanopticDataset)
        has_instance_ids = getattr(parts[0], "instance_ids_dir", None)
        self.ap_protocol = settings.get("ap_protocol", "cityscapes" if has_instance_ids else "coco")


def _build(dataset: Any, ignore_index: int | None) -> Any:
    if _is_semantic(dataset):
        return _semantic(dataset, ignore_index)
    kind = DATASETS.get(dataset.type) if isinstance(dataset.type, str) else dataset.type
    if kind and issubclass(kind, CocoPanopticDataset):  # ours reads its files with no panopticapi
        files = ("data_root", "ann_file", "data_prefix", "indices")
        dataset = {key: dataset[key] for key in files if key in dataset}
        kind = KMaXPanopticDataset
    if not kind or not issubclass(kind, KMaXPanopticDataset):
        raise InputError(f"{dataset.type} is neither a panoptic dataset nor MMSegmentation's")
    if not dataset.get("data_prefix", {}).get("seg"):
        raise InputError("it has no labels")
    steps = loading_steps(dataset.get("pipeline", ()))
    if len(steps) < 2:
        steps = [*(steps or [_LOAD_IMAGE]), dict(type="LoadPanopticLabels")]
    settings = dict(type=kind, _scope_="mmdet", test_mode=True, pipeline=[*steps, _PACK])
    return DATASETS.build(dict(dataset, **settings))


def _is_semantic(dataset: Any) -> bool:
    """Tell whether a dataset is MMSegmentation's.

    It goes by the type alone, since a config of nothing but a dataset names no scope.
    """
    if not find_spec("mmseg"):
        return False
    from mmseg.datasets import BaseSegDataset
    from mmseg.registry import DATASETS

    kind = DATASETS.get(dataset.type) if isinstance(dataset.type, str) else dataset.type
    return bool(kind) and issubclass(kind, BaseSegDataset)


def _semantic(dataset: Any, ignore_index: int | None) -> Any:
    """Build one of MMSegmentation's datasets with our loader, which refuses unknown values."""
    dataset = dict(dataset, _scope_="mmseg", test_mode=True)
    probe = DATASETS.build(dict(dataset, pipeline=[], lazy_init=True))
    ignored = probe.ignore_index if ignore_index in (None, 255) else ignore_index
    labels = dict(type="mmdet.LoadSemanticLabels", num_classes=len(probe.metainfo["classes"]))
    if ignored != 255:  # MMSegmentation means the value after `reduce_zero_label`
        labels["ignore_index"] = ignored + probe.reduce_zero_label
    steps = loading_steps(dataset.get("pipeline", ()))
    steps = [step for step in steps if not str(step["type"]).endswith("LoadAnnotations")]
    if len(steps) < 2:
        steps = [*(steps or [_LOAD_IMAGE]), labels]
    _check_files(probe)
    return DATASETS.build(dict(dataset, pipeline=[*steps, _PACK]))


def _check_files(dataset: Any) -> None:
    """Refuse missing images or labels now, which MMSegmentation finds only as it comes to them."""
    entries = dataset.load_data_list()
    if not entries:
        folder = dataset.data_prefix["img_path"]
        raise InputError(f"no image in {folder} ends with {dataset.img_suffix!r}")
    if not dataset.data_prefix.get("seg_map_path"):
        raise InputError("it has no labels")
    for path in (entry["seg_map_path"] for entry in entries):
        if not exists(path, dataset.backend_args):
            raise InputError(f"{path}: no such file")
