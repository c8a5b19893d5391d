"""Loading a checkpoint's weights into a model, or refusing them."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import torch
from mmengine.config import Config
from mmengine.logging import print_log
from mmengine.model import BaseModel

from mmkmax.configuration.loading import load_config
from mmkmax.errors import InputError
from mmkmax.files.saved_model import is_saved_model
from mmkmax.models.layers.conv import Classifier
from mmkmax.structures.classes import clean_name
from mmkmax.weights.cache import cached
from mmkmax.weights.conversion import converted
from mmkmax.weights.foreign import read_torch_file
from mmkmax.weights.lookup import published_weights
from mmkmax.weights.networks import check_network, checkpoint_meta
from mmkmax.weights.published import PRETRAINED
from mmkmax.weights.saved import saved_checkpoint

__all__ = ["Purpose", "checkpoint_meta", "load_weights", "names_published", "read_weights"]

Purpose = Literal["inference", "fine-tuning", "resuming"]


def names_published(source: str | Path) -> bool:
    """A file that happens to be called `pretrained` is still that file, as is a saved model."""
    return str(source) == PRETRAINED and not Path(source).is_file() and not is_saved_model(source)


def read_weights(source: str | Path, cfg: Config) -> dict[str, Any]:
    """The checkpoint that a user names for the model of `cfg`.

    It is a path, a URL, a saved model or `pretrained`.
    """
    if is_saved_model(source):
        return saved_checkpoint(source)
    if not names_published(source):
        return read_torch_file(source)
    record = published_weights(cfg)
    print_log(f"Using the authors' weights for {record.config}. Terms: {record.terms}", "current")
    return cached(record.download, lambda file: converted(load_config(record.config), file))


def load_weights(
    model: BaseModel,
    checkpoint: Mapping[str, Any],
    source: object,
    purpose: Purpose = "inference",
    names: Sequence[str] | None = None,
) -> None:
    """MMEngine only logs what does not fit, and a half-loaded model then scores nothing.

    `names` are the classes to expect, for a model that does not know its own.
    """
    state = checkpoint.get("state_dict", checkpoint)
    if "model" in state:
        raise InputError(
            f"{source}: this is not an MMEngine checkpoint. If it is from the authors' release, "
            "run `convert_checkpoint` on it first"
        )
    check_network(model, checkpoint.get("meta", {}), source)
    state = {str(key).removeprefix("module."): value for key, value in state.items()}
    own = model.state_dict()
    saved_names = checkpoint.get("meta", {}).get("dataset_meta", {}).get("classes")
    names = model.classes.names if hasattr(model, "classes") else names
    if names and saved_names:
        saved, wanted = (tuple(map(clean_name, one)) for one in (saved_names, names))
        state |= _class_weights(model, state, saved, wanted, source, purpose)

    misfits = [key for key in own if getattr(state.get(key), "shape", None) != own[key].shape]
    faults = [
        key
        for key in (*misfits, *(key for key in state if key not in own))
        if not key.endswith("num_batches_tracked")
        and (purpose != "inference" or "auxiliary_head." not in key)
    ]
    if faults:
        key = faults[0]
        shapes = (
            tuple(w[key].shape) if torch.is_tensor(w.get(key)) else "absent" for w in (state, own)
        )
        fault = "{}: {} weights do not fit the config; {} is {} in the file and {} in the model"
        fault = fault.format(source, len(faults), key, *shapes)
        if purpose != "fine-tuning" or 2 * len(misfits) > len(own):
            raise InputError(fault)
        print_log(f"{fault}. They are re-initialised.", "current", logging.WARNING)
    model.load_state_dict({key: state[key] for key in own.keys() - misfits}, strict=False)


def _class_weights(
    model: BaseModel,
    state: Mapping[str, Any],
    saved: tuple[str, ...],
    names: tuple[str, ...],
    source: object,
    purpose: Purpose,
) -> dict[str, torch.Tensor]:
    """The class layers' weights for the model's own class list."""
    layers = {
        f"{prefix}.{name}": parameter.detach()
        for prefix, module in model.named_modules()
        if isinstance(module, Classifier)
        for name, parameter in module.named_parameters()
    }
    if saved == names:
        return {}
    if layers and sorted(saved) == sorted(names) and purpose != "resuming":
        print_log(f"{source} lists the classes in another order; matching them by name", "current")
        order = [*map(saved.index, names), len(names)]  # void stays last
        return {key: state[key][order[: len(state[key])]] for key in layers if key in state}
    fault = (
        f"{source}: the checkpoint's {len(saved)} classes ({_some(saved)}) are not the config's "
        f"{len(names)} ({_some(names)})"
    )
    if purpose != "fine-tuning":
        raise InputError(fault)
    outcome = ", so the class layers are re-initialised" if layers else ""
    print_log(fault + outcome, "current", logging.WARNING)
    return layers


def _some(names: tuple[str, ...]) -> str:
    return ", ".join(map(repr, names[:5])) + (", …" if len(names) > 5 else "")
