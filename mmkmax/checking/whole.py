"""Finding all of a dataset's faults in one pass."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.registry import DATASETS, init_default_scope
from tqdm import tqdm

from mmkmax.checking.samples import class_segments
from mmkmax.configuration.class_names import named_or_numbered
from mmkmax.configuration.parts import dataset_configs
from mmkmax.configuration.pipelines import is_tiled, loading_steps
from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.datasets.checks.statistics import Statistics
from mmkmax.datasets.checks.stock_folders import check_stock_folders
from mmkmax.errors import InputError
from mmkmax.evaluation.metrics.coco_ap import CocoAP
from mmkmax.files.images import open_image
from mmkmax.saved_model.config import require_data
from mmkmax.structures import ClassList, resolve_classes
from mmkmax.structures.promise import taught


class DatasetCheck:
    """Reads every file of a config's datasets as training and evaluation would.

    It collects `faults`, which would stop a run, and `warnings`, which would not.
    """

    def __init__(self, cfg: Config) -> None:
        init_default_scope(cfg.get("default_scope", "mmdet"))
        require_data(cfg)
        self.cfg = cfg
        self.faults: list[str] = []
        self.warnings: list[str] = []
        self.tables: dict[str, str] = {}
        self.train_dataset: Any = None

    def run(self) -> None:
        """Check each split, and fill in the faults, the warnings and the tables of statistics."""
        seen = []
        for split in ("train", "val", "test"):
            loader = self.cfg.get(f"{split}_dataloader")
            for dataset_cfg in dataset_configs(loader.dataset) if loader else ():
                if dataset_cfg not in seen:
                    seen.append(dataset_cfg)
                    try:
                        self._check(split, dataset_cfg)
                    except (InputError, OSError) as fault:
                        self._fault(fault)
        self.faults = list(dict.fromkeys(self.faults))  # splits may share files

    def _fault(self, fault: Exception) -> None:
        self.faults.append(str(fault))

    def _check(self, split: str, dataset_cfg: Any) -> None:
        is_ours = issubclass(DATASETS.get(dataset_cfg["type"]) or object, KMaXPanopticDataset)
        self.warnings += check_stock_folders(dataset_cfg)
        dataset = DATASETS.build(
            dict(dataset_cfg, on_fault=self._fault) if is_ours else dataset_cfg
        )
        if not len(dataset):
            raise InputError(f"{dataset.data_prefix}: the {split} set has no images")
        if split == "train":
            self.train_dataset = self.train_dataset or dataset
        classes = named_or_numbered(dataset.metainfo, self.cfg)
        promise = dataset.get_data_info(0).get("promise")
        statistics, doubts = Statistics(classes), defaultdict(list)
        statistics.is_exhaustive = bool(promise and promise.exhaustive)
        statistics.is_one_of_several = (
            len(dataset_configs(self.cfg[f"{split}_dataloader"].dataset)) > 1
        )
        with ThreadPoolExecutor() as pool:
            images = pool.map(partial(self._read, dataset, classes), range(len(dataset)))
            for counts, found in tqdm(images, split, len(dataset), unit="image", disable=None):
                if counts:
                    statistics.add(*counts)
                for path, doubt in found:
                    doubts[doubt].append(path)

        name = f"{split} set {dataset.ann_file}".strip()
        for doubt, paths in doubts.items():
            self.warnings.append(f"{name}: {len(paths)} image(s), such as {paths[0]}: {doubt}")
        if statistics.all_images:
            self.tables[name] = statistics.table()
            self.warnings += [f"{name}: {warning}" for warning in statistics.warnings()]
        if own := self.cfg.model.get("classes"):
            resolve_classes(own).check_dataset(dataset.metainfo)
        self._check_instances(dataset, classes)

    def _read(self, dataset: Any, classes: ClassList, index: int) -> tuple[Any, list[Any]]:
        """Read one image, and return its counts for `Statistics` and the doubts about it."""
        doubts: list[tuple[object, str]] = []
        results = dataset.get_data_info(index) | dict(on_doubt=lambda *one: doubts.append(one))
        for step in loading_steps(dataset.pipeline.transforms):
            try:  # each alone, so that no fault hides another
                step(results)
            except (InputError, OSError) as fault:
                self._fault(fault)
        segments = results.get("segments")
        if segments is None and "gt_seg_map" in results:
            segments = class_segments(results["gt_seg_map"], len(classes))
        if segments is None:
            return None, doubts
        real, is_taught = (~segments.crowd).sum(), taught(segments, results.get("promise"))
        has_class, areas = segments.labels >= 0, segments.areas()
        queries = self.cfg.model.get("head", {}).get("cluster_decoder", {}).get("num_queries")
        if is_tiled(dataset.pipeline.transforms):
            queries = None  # they serve a tile, not the whole image
        may_lose_some = "is_thing" in results or "void" in results
        listed = 0 if may_lose_some else len(results.get("segments_info", [()])[0])
        oddities = {
            "no pixel is labelled": not is_taught.any(),
            "it lists segments that its mask lacks": listed > has_class.sum(),
            f"it has more segments than the {queries} queries": queries and real > queries,
        }
        doubts += [(results["img_path"], what) for what, is_so in oddities.items() if is_so]
        counts = segments.labels[has_class], ~is_taught[has_class], areas[has_class]
        return (*counts, segments.ids.size), doubts

    def _check_instances(self, dataset: Any, classes: ClassList) -> None:
        """Check the official labels for AP: one COCO file, or a Cityscapes image a frame."""
        infos = map(dataset.get_data_info, range(len(dataset) * dataset.test_mode))
        ids_of_file: dict[str, list[Any]] = {}
        for info in infos:
            if path := info.get("instances_file"):
                ids_of_file.setdefault(path, []).append(info["img_id"])
        if missing := [path for path in ids_of_file if not Path(path).is_file()]:
            self.warnings.append(f"{missing[0]} is missing, so AP will be unofficial")
        for path in ids_of_file.keys() - missing:
            try:
                if path.endswith(".png"):
                    with open_image(path) as image:
                        image.load()
                else:
                    CocoAP(classes).read(path, ids_of_file[path])
            except InputError as fault:
                self._fault(fault)
