"""Telling users what they have, when it is not a checkpoint that PyTorch can load."""

import pickletools
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmkmax.errors import InputError
from mmkmax.files.checkpoints import latest_checkpoint, read_checkpoint
from mmkmax.weights.tensorflow import is_tensorflow


def read_torch_file(source: str | Path) -> dict[str, Any]:
    """Read a PyTorch checkpoint, or say what the file is instead and what to do with it."""
    try:
        return read_checkpoint(source)
    except InputError:
        if advice := _advice(Path(source)):
            raise InputError(f"{source}: {advice}") from None
        raise


def _advice(path: Path) -> str | None:
    if is_tensorflow(path):
        return "this looks like a TensorFlow checkpoint; run `convert_checkpoint` on it first"
    if path.is_dir():
        if inside := min(path.glob("best_*.pth"), default=None) or latest_checkpoint(path):
            return f"this is a work folder; give one of its checkpoints, such as {inside}"
        return "this folder is neither a checkpoint nor a saved model"
    if path.suffix == ".py":
        return "this is a config, which must come before the checkpoint"
    if path.suffix == ".onnx":
        return "this is an exported graph, which `predict` takes with no config"
    if path.suffix != ".pkl" or not path.is_file():
        return None
    texts = list(_pickled_texts(path))
    if any(text.startswith("sem_seg_head.") for text in texts):
        return (
            "this is the release's port of a TensorFlow checkpoint, to a network that lacks the "
            "dilation that it was trained with. Use the original: the `_tf` config with "
            "`pretrained`, or `convert_checkpoint` on its .tar.gz. `mmkmax models` lists them"
        )
    if "model" in texts or "blobs" in texts:
        return (
            "this is a pickle for Detectron2 with no kMaX-DeepLab head, as the release's ports of "
            "ImageNet weights are. Each config fetches its backbone's own; for a trained model, "
            "use `pretrained`"
        )
    return None


def _pickled_texts(path: Path) -> Iterator[str]:
    """A pickle's strings, up to any damage. Nothing in it is run."""
    with path.open("rb") as file, suppress(ValueError, MemoryError, OverflowError):
        for _, argument, _ in pickletools.genops(file):
            if isinstance(argument, str):
                yield argument[:64]  # old pickles store arrays as strings
