"""Parting a config's labelled images into folds, and the config that trains without one."""

import copy
import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mmengine.config import Config
from mmengine.registry import DATASETS
from tqdm import tqdm

from mmkmax.configuration.loading import scope_of
from mmkmax.configuration.parts import dataset_configs, images_of
from mmkmax.configuration.splits import for_testing, joined
from mmkmax.datasets.importers.splitting import digest_of, groups_of, marks_of, shuffled
from mmkmax.errors import InputError
from mmkmax.files.images import read_samples


class Part(NamedTuple):
    """One file of labels whose images go into the folds."""

    dataset: dict[str, Any]  # its config, with the pipeline and settings for training
    owner: int  # the place, among the training datasets, of the one that it trains beside


def assign_folds(
    classes: Sequence[Collection[Any]], marks: Sequence[Sequence[str]], count: int, seed: int
) -> list[int]:
    """Give each image its fold. Copies stay together, and classes are spread, rarest first."""
    groups, members = groups_of(marks), defaultdict(list)
    for index in shuffled([own[-1] for own in marks], seed):
        members[groups[index]].append(index)
    if len(members) < count:
        raise InputError(
            f"{count} folds need as many distinct images, and there are {len(members)}"
        )
    contents = {key: {name for i in own for name in classes[i]} for key, own in members.items()}
    totals = Counter(name for own in contents.values() for name in own)
    rarest = {key: min(sorted(own), key=totals.get, default=None) for key, own in contents.items()}  # type: ignore[arg-type]
    held, sizes, folds = [Counter[Any]() for _ in range(count)], [0] * count, [0] * len(marks)
    for key in sorted(members, key=lambda key: totals.get(rarest[key], len(marks))):
        has_room = [fold for fold in range(count) if sizes[fold] <= min(sizes) + 1]
        fold = min(has_room, key=lambda one: (sizes[one] > 0, held[one][rarest[key]], sizes[one]))
        held[fold].update(contents[key])
        sizes[fold] += len(members[key])
        for index in members[key]:
            folds[index] = fold
    return folds


class Folds:
    """The images of a config's training and validation splits, in folds. Its test split stays out.

    Args:
        cfg: The config.
        count: The number of folds.
        seed: Of their draw.
    """

    def __init__(self, cfg: Config, count: int, seed: int) -> None:
        self.cfg = cfg
        self.parts = self._parts()
        infos = [
            info for part in self.parts for info in self._infos(for_testing(cfg, part.dataset))
        ]
        paths = [Path(info["img_path"]) for info in infos]
        digests = [*map(_digest, tqdm(infos, "finding copies", unit="image", disable=None))]
        classes = [info.get("segments_info", ((), ()))[1] for info in infos]
        self.of_image = assign_folds(classes, marks_of(paths, digests), count, seed)
        self.paths = [*map(str, paths)]
        labels = (info.get(key) for info in infos for key in ("mask_path", "seg_map_path"))
        self.label_files = [*filter(None, labels)]
        self._entries = [info.get("segments_info") for info in infos]

    def _infos(self, dataset: Any) -> list[dict[str, Any]]:
        built = DATASETS.build({"_scope_": scope_of(self.cfg), **dataset, "pipeline": []})
        return [built.get_data_info(index) for index in range(len(built))]

    def _parts(self) -> list[Part]:
        """List the files of labels. A model-labelled set with no validation split only trains."""
        training = dataset_configs(self.cfg.train_dataloader.dataset)
        loader = self.cfg.get("val_dataloader")
        parts, names = [], [one.get("name") for one in training]
        for one in dataset_configs(loader.dataset) if loader else ():
            if all(images_of(one) != images_of(other) for other in training):
                owner = names.index(one["name"]) if one.get("name") and one["name"] in names else 0
                settings = {key: one for key, one in training[owner].items() if key != "indices"}
                parts.append(Part(settings | images_of(one), owner))
        for owner, one in reversed([*enumerate(training)]):
            promise = self._infos(for_testing(self.cfg, one))[0].get("promise")
            is_validated = any(part.owner == owner for part in parts)
            if len(training) == 1 or is_validated or not (promise and promise.labeller):
                parts.insert(0, Part(dict(one), owner))
        if not parts:
            raise InputError(f"{self.cfg.filename}: all its sets are model-labelled")
        return parts

    def tested(self) -> Config:
        """Give a config whose test set has all the images, in the order of `of_image`."""
        cfg = copy.deepcopy(self.cfg)
        datasets = [for_testing(cfg, part.dataset) for part in self.parts]
        cfg.test_dataloader = dict(dataset=joined(datasets))
        return cfg

    def training(self, fold: int) -> Config:
        """Give the config that trains on the other folds. It does not validate."""
        cfg, by_owner = copy.deepcopy(self.cfg), defaultdict[int, list[Any]](list)
        kept = {path for path, own in zip(self.paths, self.of_image) if own != fold}
        for dataset, owner in self.parts:
            infos = self._infos(dict(dataset, indices=None))
            indices = [index for index, info in enumerate(infos) if info["img_path"] in kept]
            by_owner[owner] += [dict(dataset, indices=indices)] if indices else []
        numbers = iter(range(len(dataset_configs(cfg.train_dataloader.dataset))))

        def replaced(dataset: Any) -> Any:
            """Put the parts in the places of their owners. What is left with no image goes."""
            if "datasets" in dataset:
                inner = [*filter(None, map(replaced, dataset["datasets"]))]
                return inner and dict(dataset, datasets=inner)
            if "dataset" in dataset:
                return (only := replaced(dataset["dataset"])) and dict(dataset, dataset=only)
            parts = by_owner.get(next(numbers), [dataset])
            return parts and joined(parts)

        cfg.train_dataloader.dataset = replaced(cfg.train_dataloader.dataset)
        cfg.val_cfg = cfg.val_dataloader = cfg.val_evaluator = None
        if not cfg.default_hooks.get("checkpoint"):
            raise InputError(f"{cfg.filename}: it saves no checkpoint to score")
        cfg.default_hooks.checkpoint.update(save_best=None, rule=None)
        return cfg

    def fingerprint(self) -> str:
        """Hash the config, the folds and the labels, to tell whether earlier runs can be reused."""
        parts = self.cfg.pretty_text, self.paths, self.of_image, self._entries
        digest = hashlib.sha256(repr(parts).encode())
        for path in self.label_files:
            digest.update(Path(path).read_bytes())
        return digest.hexdigest()


def _digest(info: dict[str, Any]) -> bytes:
    exif, bands = info.get("exif", "apply"), info.get("bands")
    return digest_of(read_samples(info["img_path"], exif, bands=bands))
