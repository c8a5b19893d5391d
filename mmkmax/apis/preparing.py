"""From labels to a config: the commands `import-dataset` and `new-config`, as functions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.importers import FORMATS
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.importing import Importer
from mmkmax.datasets.importers.painting import Rules
from mmkmax.datasets.importers.recognition import recognise
from mmkmax.datasets.importers.sam import DEFAULT_SAM
from mmkmax.errors import InputError
from mmkmax.files.bands import Bands
from mmkmax.files.class_map import ClassMap, ClassMapSpec
from mmkmax.files.depth import ValueRange, checked_range
from mmkmax.fitting.joining import JoinedSets, LabelledSource
from mmkmax.fitting.writer import write_joined_config
from mmkmax.structures.classes import clean_name, kinds_by_name
from mmkmax.weights.published import PRETRAINED

_Names = str | Sequence[str]
_Place = str | Path | None
_CHOICES = dict(
    format=[*FORMATS],
    on_top=["smaller", "later"],
    unannotated=["skip", "empty"],
    exif=["apply", "ignore"],
)


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | Path | int) else list(values or ())


def _path(place: _Place) -> Path | None:
    return None if place is None else Path(place)


def _check_choices(**given: str | None) -> None:
    for key, value in given.items():
        if value not in (None, *_CHOICES[key]):
            raise InputError(f"`{key}` is {value!r}, not one of {', '.join(_CHOICES[key])}")


def import_dataset(
    source: str | Path,
    out: str | Path,
    *,
    things: _Names = (),
    stuff: _Names = (),
    background: str | None = None,
    exhaustive: bool = False,
    ignore: _Names = (),
    unannotated: str | None = None,
    on_top: str | None = None,
    crowds_are_objects: bool = False,
    outline_boxes: bool = False,
    outliner: _Place = None,
    val_share: float | None = None,
    seed: int | None = None,
    exif: str | None = None,
    bands: Bands | None = None,
    link: bool = False,
    format: str | None = None,
    images: _Place = None,
    masks: _Place = None,
    attribute: _Names = (),
    legend: _Place = None,
    classes: _Names = (),
) -> Path:
    """Turn a labelling tool's export into a data folder, print what it has, and return the folder.

    Args:
        source: The exported folder, or one file of labels.
        out: The folder to write.
        things, stuff: Names of classes that have objects or have none, whatever the files say.
        background: A class of stuff for all that the labels leave out.
        exhaustive: Every object of the set's classes is labelled.
        ignore: Classes, or values in masks, to leave void.
        unannotated: "skip" an image that has no labels, or take it as "empty".
        on_top: "smaller" or "later": which of two overlapping shapes is seen.
        crowds_are_objects: Pass over `iscrowd`.
        outline_boxes, outliner: Give boxes outlines with SAM 2.1, or with the one of this name.
        val_share, seed: Of the validation split, for a source that has none.
        exif, bands: How the images are read.
        link: Link to the images instead of copying them.
        format, images, masks: The format and the folders, where they are not recognised.
        attribute, legend, classes: What names the classes, where the labels' files do not.
    """
    _check_choices(format=format, on_top=on_top, unannotated=unannotated, exif=exif)
    if not 0 <= (val_share or 0) < 1 or (seed or 0) < 0:
        raise InputError("--val-share must be from 0 to below 1, and --seed 0 or more")
    if legend and classes:
        raise InputError("give either `legend` or `classes`")
    ignored, background = {*map(clean_name, _listed(ignore))}, clean_name(background or "") or None
    kinds = kinds_by_name(_listed(things), [*_listed(stuff), *_listed(background)])
    later_on_top = None if on_top is None else on_top == "later"
    rules = Rules(kinds, ignored, background, later_on_top, crowds_are_objects, exhaustive)
    places, names = (Path(source), _path(images), _path(masks)), (_path(legend), _listed(classes))
    folder = Folder(*places, *names, ignored, kinds, format, _listed(attribute), exif or "apply")
    found = recognise(folder)
    print(f"Found {found.description} for {len(found.items):,} image(s)", flush=True)
    sam = str(outliner or DEFAULT_SAM) if outliner or outline_boxes else None
    importer = Importer(folder, rules, val_share, seed, unannotated, link, bands, sam)
    report = importer.run(found, Path(out))

    for name, statistics in report.splits.items():
        print(f"\n{name}: {statistics.all_images:,} image(s)\n{statistics.table()}")
    print("", *report.notes, *(f"warning: {warning}" for warning in report.warnings), sep="\n")
    return Path(out)


def _sources(data: Any, files: Mapping[str, Any]) -> list[LabelledSource]:
    given = {name: Path(place) for name, place in files.items() if place}
    if data and not given:
        return LabelledSource.in_folders([*map(Path, _listed(data))])
    if data or not {"train_json", "val_json", "images", "masks"} <= given.keys():
        raise InputError("give either --data, or --train-json, --val-json, --images and --masks")
    folders = (given.get(f"val_{kind}", given[kind]) for kind in ("images", "masks"))
    train = Split(given["train_json"], given["images"], given["masks"])
    splits = dict(train=train, val=Split(given["val_json"], *folders))
    return [LabelledSource("", splits, dict(exif="apply"))]


def new_config(
    base: str | Path,
    data: str | Path | Sequence[str | Path] | None = None,
    out: str | Path = "config.py",
    *,
    cfg_options: Mapping[str, Any] | None = None,
    force: bool = False,
    start_from: _Place = None,
    pretrained: bool = False,
    view: str | None = None,
    backbone: str | None = None,
    size: Sequence[int] | None = None,
    things: _Names = (),
    stuff: _Names = (),
    background: str | None = None,
    unannotated: str | None = None,
    class_map: ClassMapSpec = None,
    weights: Sequence[float] | None = None,
    exif: str | None = None,
    value_range: ValueRange | None = None,
    bands: Bands | None = None,
    train_json: _Place = None,
    val_json: _Place = None,
    images: _Place = None,
    masks: _Place = None,
    val_images: _Place = None,
    val_masks: _Place = None,
) -> Path:
    """Write a config for your own data, print its choices, and return its path.

    Args:
        base: The config to inherit, by path or name.
        data: One or more folders that `import_dataset` wrote.
        out: The file to write.
        cfg_options: Dotted keys and their values, which overrule the choices.
        force: Replace the file even if it was edited.
        start_from, pretrained: Fine-tune this model, or the base's published one.
        view: "upright" or "overhead", which says what flips are true of the images.
        backbone, size: A pretrained backbone by name, and the input's height and width.
        things, stuff, background, unannotated: What the labels mean, as for `import_dataset`.
        class_map, weights: How several sets' classes are joined, and their shares of the samples.
        exif, value_range, bands: How the images are read.
        train_json, val_json, images, masks: COCO panoptic files, in place of `data`.
        val_images, val_masks: Their validation split's folders, if it has its own.
    """
    _check_choices(unannotated=unannotated, exif=exif)
    files = dict(train_json=train_json, val_json=val_json, images=images, masks=masks)
    sources = _sources(data, dict(files, val_images=val_images, val_masks=val_masks))
    options, out = dict(cfg_options or {}), Path(out)
    if size is not None and len(_listed(size)) != 2:
        raise InputError(f"`size` is {size!r}, not a height and a width")
    if size and tuple(options.setdefault("size", tuple(size))) != tuple(size):
        raise InputError("--size and the option `size` disagree")
    if pretrained and (backbone or start_from):
        other = "is for its own backbone, not --backbone" if backbone else "would replace --from"
        raise InputError(f"the base's published checkpoint {other}")
    start_from = PRETRAINED if pretrained and "load_from" not in options else start_from
    labels = dict(things=_listed(things), stuff=_listed(stuff), background=background)
    reading = dict(exif=exif, bands=bands, value_range=value_range and checked_range(value_range))
    settings = {**labels, "unannotated": unannotated, **reading}
    sets = JoinedSets(sources, settings, ClassMap.read(class_map), weights)
    model = dict(view=view, start_from=start_from, backbone=backbone)
    choices = write_joined_config(base, sets, out, options, fitted=bool(data), force=force, **model)  # type: ignore[arg-type]

    if len(sources) > 1:
        print(f"What each set teaches:\n\n{sets.table()}\n")
    for key, value, reason in choices:
        print(f"{key} = {value['type'] if key == 'model.head' else value}: {reason}")
    for warning in sets.warnings:
        print(f"warning: {warning}")
    splits = {name for source in sources for name in source.splits}
    if "test" in splits:
        print("`mmkmax test` will use the test split")
    if "val" not in splits:
        print("warning: there is no validation split, so validation scores the training images")
    if start_from and Path(start_from).resolve().parent == Path("work_dirs", out.stem).resolve():
        print(f"warning: training would replace {start_from}; choose another --out or --work-dir")
    return out
