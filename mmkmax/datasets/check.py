"""Finding all of a dataset's faults in one pass."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from mmengine.config import Config
from mmengine.dataset import pseudo_collate
from mmengine.registry import DATASETS, MODELS, init_default_scope
from tqdm import tqdm

from mmkmax.configuration.loading import dataset_configs, is_panoptic_kmax
from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.errors import InputError, first_few
from mmkmax.evaluation.coco_ap import CocoAP
from mmkmax.files.images import open_image, write_image
from mmkmax.files.tables import markdown_table
from mmkmax.structures import ClassList, Segments, resolve_classes
from mmkmax.visualization.overlay import draw_segments


class DatasetCheck:
    """Reads every file as training and evaluation would. `faults` stop a run; `warnings` do not."""

    def __init__(self, cfg: Config) -> None:
        init_default_scope(cfg.get("default_scope", "mmdet"))
        self.cfg = cfg
        self.faults: list[str] = []
        self.warnings: list[str] = []
        self.tables: dict[str, str] = {}
        self._train_dataset: Any = None

    def run(self) -> None:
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
        dataset = DATASETS.build(
            dict(dataset_cfg, on_fault=self._fault) if is_ours else dataset_cfg
        )
        if not len(dataset):
            raise InputError(f"{dataset.data_prefix}: the {split} set has no images")
        if split == "train":
            self._train_dataset = self._train_dataset or dataset
        classes = ClassList.from_metainfo(dataset.metainfo)
        counts, oddities = np.zeros((4, len(classes)), np.int64), Counter[str]()
        with ThreadPoolExecutor() as pool:
            summaries = pool.map(
                lambda index: self._read(dataset, index, classes), range(len(dataset))
            )
            for image_counts, found in tqdm(
                summaries, split, len(dataset), unit="image", disable=None
            ):
                counts += image_counts
                oddities.update(found)

        name = f"{split} set {dataset.ann_file}".strip()
        self.warnings += [f"{name}: {count} image(s) {what}" for what, count in oddities.items()]
        if counts.any():
            self.tables[name] = _table(classes, counts)
            if absent := [one.name for one, images in zip(classes, counts[0]) if not images]:
                self.warnings.append(
                    f"{name}: {len(absent)} class(es) never occur: {first_few(absent)}"
                )
        if is_panoptic_kmax(self.cfg):
            resolve_classes(self.cfg.model.classes).check_dataset(dataset.metainfo)
        self._check_instances(dataset, classes)

    def _read(self, dataset: Any, index: int, classes: ClassList) -> tuple[Any, list[str]]:
        """One image's counts by class, and what is odd about it."""
        results = dataset.get_data_info(index)
        for step in dataset.pipeline.transforms:
            if type(step).__name__.startswith("Load"):  # each alone, so that no fault hides another
                try:
                    step(results)
                except (InputError, OSError) as fault:
                    self._fault(fault)
        segments = results.get("segments")
        if segments is None:
            return 0, []
        labels, real, size = segments.labels, ~segments.crowd, len(classes)
        counts = np.bincount(labels[real], minlength=size)
        crowds = np.bincount(labels[~real], minlength=size)
        pixels = np.bincount(labels, segments.areas(), size).astype(np.int64)
        queries = self.cfg.model.get("head", {}).get("cluster_decoder", {}).get("num_queries")
        oddities = {
            "have no labelled pixel": not real.any(),
            "list segments that their mask lacks": len(results["segments_info"][0]) > len(labels),
            "split one stuff class into segments": (counts[~classes.is_thing] > 1).any(),
            f"have more segments than the {queries} queries": queries and real.sum() > queries,
        }
        found = [what for what, is_so in oddities.items() if is_so]
        return np.stack([pixels > 0, counts, crowds, pixels]), found

    def _check_instances(self, dataset: Any, classes: ClassList) -> None:
        """The official labels for AP: one COCO file, or a Cityscapes image for each frame."""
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

    def draw_samples(self, folder: Path, count: int) -> int:
        """Draw augmented training samples as the model receives them; return how many."""
        dataset = self._train_dataset
        if dataset is None or not is_panoptic_kmax(self.cfg):
            return 0
        preprocessor = MODELS.build(self.cfg.model.data_preprocessor)
        for number in range(count):
            batch = preprocessor(pseudo_collate([dataset[number * len(dataset) // count]]), True)
            image = batch["inputs"][0] * preprocessor.std + preprocessor.mean
            image = image.round().byte().permute(1, 2, 0).numpy()
            segments = Segments.unpack(batch["data_samples"][0].gt_segments)
            padding = [(0, full - own) for full, own in zip(image.shape, segments.ids.shape)]
            segments = segments.with_ids(np.pad(segments.ids, padding))
            write_image(folder / f"{number}.jpg", draw_segments(image, segments, dataset.classes))
        return count


def _table(classes: ClassList, counts: np.ndarray) -> str:
    shares = 100 * counts[3] / counts[3].sum()
    rows = [
        [one.name, "thing" if one.isthing else "stuff", *own[:3], float(share)]
        for one, own, share in zip(classes, counts.T.tolist(), shares)
    ]
    return markdown_table([["class", "kind", "images", "segments", "crowds", "pixels, %"], *rows])
