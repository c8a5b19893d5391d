"""Planning a config for a user's own data."""

import copy
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.input import checked
from mmkmax.configuration.loading import is_kmax, is_panoptic_kmax, load_config
from mmkmax.configuration.pipelines import trained_flips
from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.datasets.data_folder import SPLIT_NAMES, Split
from mmkmax.errors import InputError
from mmkmax.files.images import read_samples
from mmkmax.fitting import baselines
from mmkmax.fitting.backbones import backbone_choices
from mmkmax.fitting.baseline_size import size_overrides, whole_strides
from mmkmax.fitting.choices import fit
from mmkmax.fitting.draft import Draft
from mmkmax.fitting.earlier import EarlierModel
from mmkmax.fitting.flipping import QUARTER_TURNS, flip_choices, flip_notes, with_quarter_turns
from mmkmax.fitting.joining import JoinedSets, Member
from mmkmax.fitting.own_data import Use, data_overrides
from mmkmax.fitting.plan import Choice, Plan, overruled
from mmkmax.fitting.profile import Profile, value_range_of
from mmkmax.structures import ClassList
from mmkmax.structures.sides import Sides

# What the new config writes over. It tests as it validates.
_REPLACED = re.compile(
    r"test_dataloader|\w+_evaluator|(model\.)?classes|data_root|\w+_pipeline"
    r"|\w+\.dataset\.(?!pipeline|min_labelled_pixels)|metainfo(?!\.flip_pairs)"
)


def make_plan(
    base: Path,
    data: JoinedSets,
    options: Mapping[str, Any],
    *,
    fitted: bool = False,
    view: str | None = None,
    earlier: EarlierModel | None = None,
    backbone: str | None = None,
) -> Plan:
    """Decide what a config on `base` must say to train on these sets. See `write_joined_config`."""
    start, draft, classes = load_config(base), Draft(base), data.classes
    options, choices = _checked_options(options), []
    if "size" in options and "size" not in start and not is_kmax(start):
        size = whole_strides(checked("size", options.pop("size")))
        draft.replace(size_overrides(start, size))
        reason = (
            "in whole strides of 32; crops have it, and the other scales keep their proportions"
        )
        choices.append(Choice("size", size, reason))
    pairs = options.pop("metainfo.flip_pairs", (start.get("metainfo") or {}).get("flip_pairs"))
    if start.model.get("flips") == [] and trained_flips(start):  # it is not to average over them
        options.setdefault("model.flips", [])
    cfg = load_config(start, options)

    datasets = {
        split: _checked(split, classes, member.settings)
        for member in data.members
        for split in member.splits.values()
    }
    training, validation = (
        [datasets[split] for _, split in data.splits_for(use)] for use in ("train", "val")
    )
    shared = {} if is_kmax(cfg) else _for_stock_model(cfg, data, training)
    sides = Sides.of_classes(classes.with_flip_pairs(pairs))
    chosen = flip_choices(cfg, view, sides, options)
    if earlier:
        chosen += overruled(earlier.queries(cfg), options)
    if backbone:
        chosen += overruled(backbone_choices(start, backbone), options)
    if fitted:
        profile, count = Profile.of(*training), sum(map(len, validation))
        profile = profile._replace(val_images=count, has_sides=bool(sides.pairs))
        chosen += overruled([*baselines.fitted_choices(cfg, profile)], options)
        first = fit(load_config(start, _values(chosen) | options), profile, options)
        chosen = first + [one for one in chosen if one.key not in _values(first)]
    draft.apply(_values(chosen) | options)
    choices += chosen
    has_range = "value_range" in data.members[0].settings
    if fitted and not has_range and (value_range := value_range_of([*datasets.values()])):
        shared["value_range"] = value_range
        choices.append(Choice("value_range", value_range, "the images have more than 8 bits"))

    classes = classes if is_panoptic_kmax(cfg) else baselines.things_first(classes)
    draft.replace(_data(draft.cfg, data, classes, shared))
    if view == "overhead" and (turned := with_quarter_turns(draft.cfg)):
        draft.replace({"train_dataloader.dataset": turned})
        choices.append(Choice("transpose", 0.5, QUARTER_TURNS))
    if pairs is not None:
        draft.replace(dict(metainfo=dict(flip_pairs=pairs)))
    planned = load_config(draft.cfg)
    choices += flip_notes(planned, view, sides)
    if len(classes) == 1 and not classes.is_thing.any():
        advice = "every pixel will get it; name what is unlabelled with `--background`"
        choices.append(Choice("the only class", classes.names[0], advice))
    if data.background and not any("background" in one.settings for one in data.members):
        reason = "a class for the rest of the exhaustive sets; `--background` names it"
        choices.append(Choice("background", data.background, reason))
    if earlier:
        choices += earlier.notes(planned, classes.names)
    return Plan(draft.overrides(), choices)


def _values(choices: Sequence[Choice]) -> dict[str, Any]:
    return {key: value for key, value, _ in choices}


def _checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options, with the settings of `input` by their bare names, as in choices."""
    flat = {**given, **{f"input.{name}": one for name, one in given.get("input", {}).items()}}
    options = {
        key if one is None else key.removeprefix("input."): copy.deepcopy(one)
        for key, one in flat.items()
        if key != "input"
    }
    for key, value in [*options.items()]:
        if _REPLACED.match(key):
            raise InputError(f"the option {key} would be lost; set it in the new config instead")
        if re.match(r"val_dataloader\.(?!dataset)", key):
            options[key.replace("val_", "test_", 1)] = value
    return options


def _for_stock_model(cfg: Config, data: JoinedSets, training: Sequence[Any]) -> dict[str, Any]:
    """Give the datasets' settings for a model that takes no partial labels, or refuse it."""
    for dataset in training:
        promise = dataset.get_data_info(0).get("promise")
        is_semantic = baselines.task_of(cfg) == "semantic"
        if promise and (promise.exhaustive if is_semantic else promise.is_partial):
            raise InputError(
                f"{dataset.ann_file}: the set is exhaustive or has class masks of things, and "
                f"{cfg.filename} cannot learn from those beside other sets. Take a base of ours"
            )
    return dict(background=data.background) if any(x.exhaustive for x in data.members) else {}


def _data(
    cfg: Config, data: JoinedSets, classes: ClassList, shared: Mapping[str, Any]
) -> dict[str, Any]:
    """The overrides for the splits, whose paths start from the folder that holds them all."""
    splits = [split for member in data.members for split in member.splits.values()]
    paths = [os.path.normpath(path.absolute()) for split in splits for path in split]
    root, repeats = Path(os.path.commonpath(paths)), dict(zip(data.members, data.repeats))

    def use(name: str, member: Member, split: Split) -> Use:
        relative = [Path(os.path.relpath(path, root)).as_posix() for path in split]
        named = dict(name=member.name) if len(data.members) > 1 else {}
        return Use(relative, {**member.settings, **shared, **named}, repeats[member])

    rests = (one.exhaustive and "background" not in one.settings for one in data.members)
    has_rest = any(rests) and "background" not in shared
    uses = {name: [use(name, *one) for one in data.splits_for(name)] for name in SPLIT_NAMES}
    return data_overrides(cfg, root, [one.entry() for one in classes], uses, has_rest)


def _checked(split: Split, classes: ClassList, labels: Mapping[str, Any]) -> KMaXPanopticDataset:
    folders = dict(img=str(split.images), seg=str(split.masks))
    dataset = KMaXPanopticDataset(
        classes.entries(), folders, ann_file=str(split.annotations), **labels
    )
    if dataset.bands:  # a wrong one shows now, and not as training starts
        read_samples(dataset.get_data_info(0)["img_path"], bands=dataset.bands)
    return dataset
