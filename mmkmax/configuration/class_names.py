"""Where a model's classes are named."""

from collections.abc import Mapping
from typing import Any

from mmengine.config import Config
from mmengine.model import BaseModel
from mmengine.registry import DATASETS

from mmkmax.configuration.loading import is_panoptic_kmax, scope_of
from mmkmax.configuration.pipelines import tested_dataset
from mmkmax.errors import InputError
from mmkmax.structures import ClassList, resolve_classes


def _metainfo(cfg: Config, saved: Mapping[str, Any] | None) -> dict[str, Any]:
    if is_panoptic_kmax(cfg):
        return resolve_classes(cfg.model.classes).metainfo()
    if saved and saved.get("classes"):
        return dict(saved)
    dataset = tested_dataset(cfg)
    unread: dict[str, Any] = dict(dataset, _scope_=scope_of(cfg), pipeline=[], lazy_init=True)
    return DATASETS.build(unread).metainfo


def model_metainfo(cfg: Config, saved: Mapping[str, Any] | None, source: object) -> dict[str, Any]:
    """A model's classes: its config's, its checkpoint's `saved` ones, or its own dataset's."""
    if not (metainfo := _metainfo(cfg, saved)).get("classes"):
        raise InputError(f"{source}: neither it nor its config names the classes")
    return metainfo


def named_or_numbered(metainfo: Mapping[str, Any], cfg: Config) -> ClassList:
    """A dataset's classes, which are numbered if it names none, as MMSegmentation allows."""
    count = cfg.model.get("decode_head", {}).get("num_classes", 0)
    if not (names := metainfo.get("classes") or [*map(str, range(count))]):
        raise InputError(f"{cfg.filename}: the dataset does not name its classes")
    return ClassList.from_metainfo(dict(metainfo, classes=names))


def classes_of_model(model: BaseModel) -> ClassList:
    """The classes of a kMaX-DeepLab from `load_model`.

    Those that a semantic one's labels called things stay so, though it gives each as one segment.
    """
    if hasattr(model, "classes"):
        return model.classes
    classes = named_or_numbered(_metainfo(model.cfg, model.dataset_meta), model.cfg)
    if len(classes) != model.num_classes:
        raise InputError(
            f"{model.cfg.filename}: the model has {model.num_classes} classes, "
            f"but its dataset names {len(classes)}"
        )
    return classes


def stated_flip_pairs(cfg: Config) -> dict[str, Any]:
    """The test set's `flip_pairs` as a piece of metainfo, which is empty if it states none."""
    dataset = tested_dataset(cfg)
    is_ours = dataset.get("classes") and "KMaX" in str(dataset.get("type"))
    metainfo = (
        resolve_classes(dataset["classes"]).metainfo() if is_ours else dataset.get("metainfo")
    )
    return {key: metainfo[key] for key in {"flip_pairs"} & {*(metainfo or ())}}
