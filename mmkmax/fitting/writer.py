"""A short config for a user's own data."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.loading import find_config, is_kmax, is_panoptic_kmax, load_config
from mmkmax.configuration.places import is_size
from mmkmax.configuration.source import Code, call, source
from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.datasets.data_folder import Split
from mmkmax.errors import InputError
from mmkmax.files.annotations import AnnotationFile
from mmkmax.files.images import read_samples
from mmkmax.fitting import baselines, placement
from mmkmax.fitting.backbones import backbone_choices
from mmkmax.fitting.baseline_size import size_changes, whole_strides
from mmkmax.fitting.changes import assignment, change_lines
from mmkmax.fitting.choices import fit
from mmkmax.fitting.earlier import EarlierModel
from mmkmax.fitting.flipping import flip_choices, flip_notes
from mmkmax.fitting.own_data import SplitSpec, use_dataset
from mmkmax.fitting.profile import Profile, value_range_of
from mmkmax.fitting.terms import Choice, overruled
from mmkmax.structures import ClassList
from mmkmax.structures.sides import Sides

# What the new config writes over. It tests as it validates.
_REPLACED = re.compile(
    r"test_dataloader|\w+_evaluator|(model\.)?classes|data_root|\w+_pipeline"
    r"|\w+\.dataset\.(?!pipeline|min_labelled_pixels)"
)


def write_config(
    base: str | Path,
    train: Split,
    val: Split,
    out: Path,
    exif: str = "apply",
    options: Mapping[str, Any] | None = None,
    *,
    test: Split | None = None,
    labels: Mapping[str, Any] | None = None,
    fitted: bool = False,
    force: bool = False,
    view: str | None = None,
    start_from: str | Path | None = None,
    backbone: str | None = None,
) -> list[Choice]:
    """Write a config that inherits `base`, after checking that the splits' files are there.

    Args:
        labels: Settings of `KMaXPanopticDataset`, for every split.
        fitted: Suit the size, queries and schedule to the data, and return those choices.
        view: "upright" or "overhead", which says what flips are true of the images.
        start_from: A checkpoint, a saved model or "pretrained", from which to fine-tune.
        backbone: A name that `HubBackbone` takes.
    """
    base_path, options = find_config(base).resolve(), dict(options or {})
    if out.suffix != ".py" or out.resolve() == base_path:
        raise InputError(f"{out}: the new config must be a .py file other than its base")
    if not force:
        placement.check_replaceable(out)
    for key in filter(_REPLACED.match, options):
        raise InputError(f"the option {key} would be lost; set it in the new config instead")
    start = load_config(base_path)
    # A stock config has no `size`, so each of its places gets a line.
    peer_size = None if is_kmax(start) or "size" in start else options.pop("size", None)
    cfg = load_config(start, options)
    if start_from is not None and "load_from" in options:
        raise InputError("the option `load_from` would replace the model to start from")
    if backbone and "model.backbone" in options:
        raise InputError("give either --backbone or the option `model.backbone`")
    earlier = None if start_from is None else EarlierModel(start_from, start)

    splits = dict(train=train, val=val) | (dict(test=test) if test else {})
    labels = dict(exif=exif) | {key: value for key, value in (labels or {}).items() if value}
    classes = _classes([*splits.values()], labels)
    datasets = [_checked(split, classes, labels) for split in splits.values()]
    sides = Sides.of(classes.metainfo())
    choices = flip_choices(cfg, view, sides, options)
    choices += overruled(earlier.queries(cfg), options) if earlier else []
    choices += overruled(backbone_choices(start, backbone), options) if backbone else []
    if fitted:
        profile = Profile.of(datasets[0])
        profile = profile._replace(val_images=len(datasets[1]), has_sides=bool(sides.pairs))
        choices += overruled([*baselines.fitted_choices(cfg, profile)], options)
        so_far = load_config(start, {key: value for key, value, _ in choices} | options)
        first = fit(so_far, profile, options)
        choices = first + [one for one in choices if all(one.key != key for key, *_ in first)]
    changes = {key: value for key, value, _ in choices} | options
    changes |= dict(load_from=earlier.location(out)) if earlier else {}
    if fitted and "value_range" not in labels and (value_range := value_range_of(datasets)):
        labels["value_range"] = value_range
        choices.append(Choice("value_range", value_range, "the images have more than 8 bits"))

    paths = [os.path.normpath(path.absolute()) for split in splits.values() for path in split]
    root = Path(os.path.commonpath(paths))
    entries = [
        one._asdict()
        for one in (classes if is_panoptic_kmax(cfg) else baselines.things_first(classes))
    ]
    data: dict[str, Any] = {name: _split_spec(split, root) for name, split in splits.items()}
    data |= labels
    if data["exif"] == "apply":
        del data["exif"]
    wanted = load_config(start, changes)
    for one in (start, wanted):
        use_dataset(one, root, entries, **data)
    notes = flip_notes(wanted, view, sides)
    notes += earlier.notes(wanted, [one["name"] for one in entries]) if earlier else []
    sizing, resized = _sizing(start, peer_size) if peer_size is not None else ([], [])
    lines = [
        *placement.opening_lines(base, base_path, out),
        "",
        f"data_root = {placement.data_root_source(root, out)}",
        f"classes = {source(entries, used=10)}",
        call("use_dataset", *map(Code, ("_base_", "data_root", "classes")), **data),
        "",
        *sizing,
        *change_lines(start, wanted, changes, {key: reason for key, _, reason in choices}),
    ]
    placement.write_marked(out, "\n".join(lines) + "\n")
    return resized + choices + notes


def _sizing(cfg: Config, size: Any) -> tuple[list[str], list[Choice]]:
    """The lines that give a stock config this size, and what to tell the user."""
    if not is_size(size):
        raise InputError(f"`size` is {size!r}, not a height and a width")
    changes = size_changes(cfg, size := whole_strides(size))
    lines = [assignment(cfg, *change) for change in changes.items()]
    reason = (
        f"in whole strides of 32. Test images fit within it, crops have it, and training's other "
        f"scales keep their proportions ({len(lines)} lines of the config)"
    )
    heading = f"# For a height of {size[0]} and a width of {size[1]}."
    return [heading, *lines, ""], [Choice("size", size, reason)]


def _classes(splits: Sequence[Split], labels: Mapping[str, Any]) -> ClassList:
    """The training file's, then any that only the others have."""
    classes = None
    for split in splits:
        file = AnnotationFile(split.annotations)
        file.overrule(labels.get("things", ()), labels.get("stuff", ()))
        classes = file.extend_classes(classes) if classes else file.classes()
    assert classes is not None
    return classes.with_stuff(labels["background"]) if "background" in labels else classes


def _checked(split: Split, classes: ClassList, labels: Mapping[str, Any]) -> KMaXPanopticDataset:
    folders = dict(img=str(split.images), seg=str(split.masks))
    dataset = KMaXPanopticDataset(
        classes.entries(), folders, ann_file=str(split.annotations), **labels
    )
    if dataset.bands:  # a wrong one shows now, and not as training starts
        read_samples(dataset.get_data_info(0)["img_path"], bands=dataset.bands)
    return dataset


def _split_spec(split: Split, root: Path) -> SplitSpec:
    relative = Split(*(Path(os.path.relpath(path, root)) for path in split))
    name = relative.masks.name
    is_imported = relative == Split.in_folder(Path(), name)
    return name if is_imported else [path.as_posix() for path in relative]
