"""From a checkpoint of the authors' to one of ours."""

from pathlib import Path

import torch
from mmengine.config import Config

from mmkmax.configuration.loading import load_config
from mmkmax.errors import InputError
from mmkmax.files.checkpoints import read_checkpoint
from mmkmax.files.writing import protect_input, replacing
from mmkmax.models.building import build
from mmkmax.weights.loading import checkpoint_meta
from mmkmax.weights.release import convert_state


def convert_checkpoint(config: str | Path | Config, source: str | Path, target: str | Path) -> None:
    protect_input(source, target)
    release = read_checkpoint(source).get("model")
    if not isinstance(release, dict):
        raise InputError(f"{source}: there is no `model` in it, as in the release's checkpoints")
    model = build(load_config(config).model)
    state = convert_state(release, model, source)
    meta = checkpoint_meta(model) | dict(dataset_meta=model.classes.metainfo())
    with replacing(Path(target)) as temporary, temporary.open("wb") as file:
        torch.save(dict(meta=meta, state_dict=state), file)
