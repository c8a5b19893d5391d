"""A checkpoint of ours from either kind of the authors'."""

from pathlib import Path
from typing import Any

import torch
from mmengine.config import Config

from mmkmax.configuration.loading import is_panoptic_kmax
from mmkmax.errors import InputError
from mmkmax.models.building import build
from mmkmax.weights import deeplab2, release
from mmkmax.weights.foreign import read_torch_file
from mmkmax.weights.networks import RELEASE, TENSORFLOW, checkpoint_meta, require_network
from mmkmax.weights.tensorflow import is_tensorflow


def converted(cfg: Config, source: str | Path) -> dict[str, Any]:
    """Convert a checkpoint of the authors', from TensorFlow or PyTorch, for a config's model."""
    if not is_panoptic_kmax(cfg):
        raise InputError(f"{cfg.filename}: the model is not a panoptic kMaX-DeepLab")
    with torch.random.fork_rng(devices=[]):  # a seeded run is the same, whether it converts or not
        model = build(cfg.model)
    if is_tensorflow(source):
        require_network(model, TENSORFLOW, source)
        state = deeplab2.convert_state(source, model)
    else:
        weights = read_torch_file(source).get("model")
        if not isinstance(weights, dict):
            raise InputError(
                f"{source}: there is no `model` in it, as in the release's checkpoints"
            )
        require_network(model, RELEASE, source)
        state = release.convert_state(weights, model, source)
    meta = checkpoint_meta(model) | dict(dataset_meta=model.classes.metainfo())
    return dict(meta=meta, state_dict=state)
