"""The flips that are true of a dataset. Its user says which way the images were taken."""

import copy
from collections.abc import Mapping
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.input import arguments_for, has_steps, stated_values
from mmkmax.configuration.loading import load_config
from mmkmax.configuration.parts import dataset_configs
from mmkmax.configuration.pipelines import step_name, trained_flips
from mmkmax.errors import InputError, first_few
from mmkmax.fitting.plan import Choice, overruled
from mmkmax.structures.sides import Sides
from mmkmax.structures.sizes import FLIPS

QUARTER_TURNS = "with the flips, this gives quarter turns"


def flip_choices(
    cfg: Config, view: str | None, sides: Sides, options: Mapping[str, Any]
) -> list[Choice]:
    """Choose the flips. Without a `view`, the base's stay unless a class cannot be mirrored."""
    if view not in (None, "upright", "overhead"):
        raise InputError(f"the view {view!r} is neither upright nor overhead")
    own = flips = trained_flips(cfg)
    reason = "the images are upright"
    if view == "overhead":
        flips, reason = list(FLIPS), "the images have no way up"
        takers = (one.part.keys for one in arguments_for(cfg, "flips", flips))
        if ("model",) in takers and "model.flips" not in options:
            reason += "; prediction averages over them, at four times the work"
    elif view == "upright":
        flips = [one for one in own if one != "vertical"]
    if sides.unpaired and has_steps(cfg, "flips"):
        flips, reason = [], f"no class is the mirror image of {first_few(sides.unpaired)}"
    choices = [Choice("flips", flips, reason)] if flips != own or view == "overhead" else []

    if has_steps(cfg, "transpose"):
        has_no_way_up = {*(cfg.input.flips if "flips" in options else flips)} == {*FLIPS}
        if view == "overhead" and has_no_way_up:
            choices.append(Choice("transpose", 0.5, QUARTER_TURNS))
        elif choices and any(stated_values(cfg, "transpose")):
            choices.append(Choice("transpose", 0.0, reason))
    return overruled(choices, options)


def with_quarter_turns(cfg: Config) -> Any:
    """Give MMDetection's training set a transposition, if it has both flips; or else give None."""
    if has_steps(cfg, "transpose") or {*trained_flips(load_config(cfg))} != {*FLIPS}:
        return None
    dataset = copy.deepcopy(cfg.train_dataloader.dataset)
    for one in dataset_configs(dataset):
        names = [*map(step_name, one.pipeline)]
        if "SegmentsToInstances" not in names:
            return None
        one.pipeline.insert(
            names.index("SegmentsToInstances"), dict(type="mmdet.PanopticTranspose")
        )
    return dataset


def flip_notes(cfg: Config, view: str | None, sides: Sides) -> list[Choice]:
    """What the user should know of a config that has its choices. These are no settings."""
    flips, notes = trained_flips(cfg), []
    if view is None and "vertical" not in flips:
        advice = "assumed; for images from above or from a microscope, give `--view overhead`"
        notes.append(Choice("view", "upright", advice))
    if view == "overhead" and not has_steps(cfg, "transpose"):
        notes.append(Choice("transpose", 0.0, "this base cannot take quarter turns"))
    if flips and sides.pairs:
        pairs = first_few([" / ".join(pair) for pair in sides.pairs])
        advice = "a mirror image swaps these labels; if not, give the option metainfo.flip_pairs=[]"
        notes.append(Choice("left and right", pairs, advice))
    return notes
