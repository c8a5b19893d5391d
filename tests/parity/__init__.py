"""Reference numbers from the authors' two implementations; see README.md here."""

import hashlib
import io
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
    """The weights of the case: drawn at random by name, with stored norm statistics."""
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


def write_tf_checkpoint(name, folder):
    """Rebuild, byte for byte, the files that TensorFlow saved, and return their prefix."""
    arrays, prefix = case(name), Path(folder, "ckpt-1")
    statistics = io.BytesIO(arrays["moving_stats"].astype("<f4").tobytes())
    others = io.BytesIO(arrays["other_bytes"].tobytes())
    pieces = []
    for key, shape, size in stored_json(arrays["manifest"]):
        stored = others if shape is None else statistics if "/moving_" in key else None
        pieces.append(stored.read(size) if stored else _draw_tf(key, shape).astype("<f4").tobytes())
    data = b"".join(pieces)
    assert hashlib.sha256(data).digest() == arrays["data_sha256"].tobytes()
    prefix.parent.mkdir(parents=True, exist_ok=True)
    prefix.with_suffix(".index").write_bytes(arrays["index"].tobytes())
    prefix.with_suffix(".data-00000-of-00001").write_bytes(data)
    return prefix


def _draw_tf(key, shape):
    generator = np.random.RandomState(zlib.crc32(key.encode()))
    variable = key.split("/")[-3]
    if variable == "gamma":
        return generator.uniform(0.3, 0.8, shape) * (0.25 if "/_conv3_bn/" in key else 1)
    values = generator.standard_normal(shape)
    if "kernel" in variable:
        return values / np.sqrt(np.prod(shape[:-1]))
    return 0.1 * values if variable in ("bias", "beta") else values


def normalized(images):
    return torch.from_numpy(images) / 127.5 - 1
