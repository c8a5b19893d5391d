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
    """One of the config's files of labels."""

    dataset: dict[str, Any]  # its config, with the pipeline and settings for training
    owner: int  # the place, among the training datasets, of the one that it trains beside
    is_scored: bool = True  # or it is only trained on


class _Image(NamedTuple):
    part: int  # its place among the parts
    info: dict[str, Any]  # as its dataset lists it
    marks: Sequence[str]  # which its copies share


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
        self._images = self._read_images()
        self._scored = [one for one in self._images if self.parts[one.part].is_scored]
        classes = [one.info.get("segments_info", ((), ()))[1] for one in self._scored]
        self.of_image = assign_folds(classes, [one.marks for one in self._scored], count, seed)
        self.paths = [str(one.info["img_path"]) for one in self._scored]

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
            is_scored = len(training) == 1 or is_validated or not (promise and promise.labeller)
            parts.insert(0, Part(dict(one), owner, is_scored))
        if not any(part.is_scored for part in parts):
            raise InputError(f"{self.cfg.filename}: all its sets are model-labelled")
        return parts

    def _read_images(self) -> list[_Image]:
        """List the parts' images. One that two splits share, with its labels, counts once."""
        found: dict[tuple[str, str], tuple[int, dict[str, Any]]] = {}
        for number, part in enumerate(self.parts):
            own = self._infos(for_testing(self.cfg, part.dataset))
            if part.dataset.get("indices") is not None:  # take the file's order, and not theirs
                chosen = {info["img_path"] for info in own}
                whole = self._infos(for_testing(self.cfg, dict(part.dataset, indices=None)))
                own = [info for info in whole if info["img_path"] in chosen]
            for info in own:
                found.setdefault((info["img_path"], _label_file(info)), (number, info))
        infos = [info for _, info in found.values()]
        digests = [*map(_digest, tqdm(infos, "finding copies", unit="image", disable=None))]
        marks = marks_of([Path(info["img_path"]) for info in infos], digests)
        return [_Image(*one, own) for one, own in zip(found.values(), marks)]

    def _only(self, dataset: Any, number: int, images: Sequence[_Image]) -> list[Any]:
        """Limit a part's dataset to its share of these images. The list is empty if it has none."""
        kept = {one.info["img_path"] for one in images if one.part == number}
        infos = self._infos(dict(dataset, indices=None))
        indices = [index for index, info in enumerate(infos) if info["img_path"] in kept]
        return [dict(dataset, indices=indices)] if indices else []

    def tested(self) -> Config:
        """Give a config whose test set has all the scored images, in the order of `of_image`."""
        cfg, datasets = copy.deepcopy(self.cfg), []
        for number, part in enumerate(self.parts):
            datasets += self._only(for_testing(cfg, part.dataset), number, self._scored)
        cfg.test_dataloader = dict(dataset=joined(datasets))
        return cfg

    def training(self, fold: int) -> Config:
        """Give the config that trains on no copy of a fold's images. It does not validate."""
        cfg, by_owner = copy.deepcopy(self.cfg), defaultdict[int, list[Any]](list)
        held_out = (one for one, own in zip(self._scored, self.of_image) if own == fold)
        marks = {mark for one in held_out for mark in one.marks}
        others = [one for one in self._images if marks.isdisjoint(one.marks)]
        for number, part in enumerate(self.parts):
            by_owner[part.owner] += self._only(part.dataset, number, others)
        numbers = iter(range(len(dataset_configs(cfg.train_dataloader.dataset))))

        def replaced(dataset: Any) -> Any:
            """Put the parts in the places of their owners. What is left with no image goes."""
            if "datasets" in dataset:
                inner = [*filter(None, map(replaced, dataset["datasets"]))]
                return inner and dict(dataset, datasets=inner)
            if "dataset" in dataset:
                return (only := replaced(dataset["dataset"])) and dict(dataset, dataset=only)
            parts = by_owner[next(numbers)]
            return parts and joined(parts)

        cfg.train_dataloader.dataset = replaced(cfg.train_dataloader.dataset)
        cfg.val_cfg = cfg.val_dataloader = cfg.val_evaluator = None
        if not cfg.default_hooks.get("checkpoint"):
            raise InputError(f"{cfg.filename}: it saves no checkpoint to score")
        cfg.default_hooks.checkpoint.update(save_best=None, rule=None, save_last=True)
        return cfg

    def fingerprint(self) -> str:
        """Hash the config, the folds and the labels, to tell whether earlier runs can be reused."""
        entries = [one.info.get("segments_info") for one in self._images]
        parts = self.cfg.pretty_text, self.paths, self.of_image, entries
        digest = hashlib.sha256(repr(parts).encode())
        for path in filter(None, (_label_file(one.info) for one in self._images)):
            digest.update(Path(path).read_bytes())
        return digest.hexdigest()


def _label_file(info: dict[str, Any]) -> str:
    return info.get("mask_path") or info.get("seg_map_path") or ""


def _digest(info: dict[str, Any]) -> bytes:
    exif, bands = info.get("exif", "apply"), info.get("bands")
    return digest_of(read_samples(info["img_path"], exif, bands=bands))
