"""Classes that a config names as MMDetection's do, in a `metainfo`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.parts import Part, datasets_of
from mmkmax.errors import InputError
from mmkmax.files.annotations import AnnotationFile
from mmkmax.structures import ClassList, ClassSpec, resolve_classes
from mmkmax.structures.classes import CLASS_KEYS, NAMING_KEYS, clean_name, with_metainfo

_COCO_INSTANCES = "annotations/instances_val2017.json"


def fill_classes(cfg: Config) -> None:
    """In place, let each dataset's `metainfo`, or the config's, replace the inherited `classes`.

    The model gets those of the first dataset that has one.
    """
    shared, has_classes, found = cfg.get("metainfo") or {}, "classes" in cfg.get("model", {}), []
    if not has_classes:  # a stock config may have this variable for datasets that it no longer has
        shared = {key: shared[key] for key in shared.keys() & {"flip_pairs"}}
    for dataset in datasets_of(cfg):
        settings = dataset.settings
        has_our_settings = "classes" in settings or "LoadPanopticLabels" in str(
            settings["pipeline"]
        )
        if dataset.name.startswith("KMaX") or (has_classes and has_our_settings):
            _take_stock_type(dataset)
            if metainfo := {**shared, **(settings.get("metainfo") or {})}:
                found.append(_replace_classes(settings, metainfo))
    if has_classes and any(found):
        cfg.model.classes = next(filter(None, found))


def is_overruled(cfg: Config, key: str, value: Any) -> bool:
    """Whether a setting of the classes, by its dotted key, loses to a `metainfo` elsewhere."""
    shared = cfg.get("metainfo") or {}
    owns = [one.settings.get("metainfo") or {} for one in datasets_of(cfg)]
    if key.startswith("metainfo"):
        return bool(owns) and all(
            any(own.get(k, one) != one for k, one in shared.items()) for own in owns
        )
    if key not in ("classes", "model.classes") or "classes" not in cfg.get("model", {}):
        return False
    if not value or not any(one.keys() & NAMING_KEYS for one in (shared, *owns)):
        return False
    is_spec = isinstance(value, str) or all(isinstance(one, Mapping) for one in value)
    return is_spec and resolve_classes(value).names != resolve_classes(cfg.model.classes).names


def _take_stock_type(dataset: Part) -> None:
    """Read MMDetection's panoptic dataset with ours, which takes the same files."""
    if dataset.name == "CocoPanopticDataset":
        dataset.settings["type"] = "mmdet.KMaXPanopticDataset"
    elif dataset.name == "CocoDataset":
        raise InputError(
            f"`{dataset.path('type')}` is CocoDataset, but the model needs panoptic labels. "
            "Convert them with `mmkmax import-dataset`, and leave `type` as it is inherited"
        )


def _replace_classes(dataset: Any, metainfo: Mapping[str, Any]) -> ClassSpec | None:
    """Give a dataset the classes of this metainfo, and return them if it says anything of them."""
    if not metainfo.keys() & CLASS_KEYS:
        return None
    inherited = resolve_classes(dataset["classes"]) if dataset.get("classes") else None
    classes = with_metainfo(_known_classes(dataset, metainfo, inherited), metainfo)
    if classes and classes != inherited:
        is_other_set = inherited and not {*classes.names} <= {*inherited.names}
        if is_other_set and dataset.get("instances_file") == _COCO_INSTANCES:
            dataset["instances_file"] = None  # it came with COCO's classes
        dataset["classes"] = [one.entry() for one in classes]
    return dataset.get("classes")


def _known_classes(
    dataset: Any, metainfo: Mapping[str, Any], inherited: ClassList | None
) -> ClassList | None:
    """The classes that say which are things: the annotation file's, if nothing else does."""
    names = {*map(clean_name, metainfo.get("classes") or ())}
    is_told = metainfo.keys() & {"thing_classes", "stuff_classes"}
    path = Path(dataset.get("data_root") or "", dataset.get("ann_file") or "")
    if is_told or not names or (inherited and names == {*inherited.names}):
        return inherited
    if not path.is_file():
        raise InputError(
            f"`metainfo` has no `thing_classes` or `stuff_classes`, and there is no file {path} "
            "to tell things from stuff"
        )
    file = AnnotationFile(path)
    file.overrule(dataset.get("things", ()), dataset.get("stuff", ()))
    own = file.classes()
    return own.with_stuff(dataset["background"]) if dataset.get("background") else own
