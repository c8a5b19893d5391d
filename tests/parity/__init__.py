"""Reference numbers from the authors' PyTorch release; see README.md here."""

import json
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import torch

LOSS_NAMES = dict(
    ce="cls", mask="mask_id", dice="dice", pixel_insdis="instance", aux_semantic="semantic"
)


@cache
def case(name):
    with np.load(Path(__file__).with_name(f"{name}.npz")) as arrays:
        return dict(arrays)


def stored_json(array):
    return json.loads(array.tobytes())


def reference_losses(array):
    """The release's losses, under our names."""
    losses = {}
    for key, value in stored_json(array).items():
        name, _, layer = key.removeprefix("loss_").rpartition("_")
        if layer.isdigit():
            losses[f"d{layer}.loss_{LOSS_NAMES[name]}"] = value
        else:
            losses[f"loss_{LOSS_NAMES[key.removeprefix('loss_')]}"] = value
    return losses


def release_state(name):
    """The weights that the case was run with: seeded by name, with stored norm statistics."""
    statistics = torch.from_numpy(case(name)["running_stats"]).float()
    state = {}
    for key, shape in stored_json(case(name)["manifest"]).items():
        if "running_" in key:
            state[key], statistics = statistics[: shape[0]].clone(), statistics[shape[0] :]
        elif key.endswith("num_batches_tracked"):
            state[key] = torch.tensor(0)
        else:
            state[key] = torch.from_numpy(_draw(key, shape)).float()
    return state


def _draw(key, shape):
    generator = np.random.RandomState(zlib.crc32(key.encode()))
    if key.endswith("bias"):
        return 0.1 * generator.standard_normal(shape)
    if len(shape) == 1:
        return generator.uniform(0.3, 0.8, shape)
    is_table = "_embeddings" in key or "_cluster_centers" in key
    return generator.standard_normal(shape) / (1 if is_table else np.sqrt(np.prod(shape[1:])))
