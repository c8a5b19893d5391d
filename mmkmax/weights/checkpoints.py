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
from mmkmax.saved_model.folder import SavedModel, is_saved_model
from mmkmax.structures.classes import clean_name
from mmkmax.weights.cache import cached
from mmkmax.weights.class_layers import class_changes, class_layers, matched_by_name
from mmkmax.weights.conversion import converted
from mmkmax.weights.foreign import read_torch_file
from mmkmax.weights.lookup import published_weights
from mmkmax.weights.networks import NETWORK_KEY, check_network, checkpoint_meta
from mmkmax.weights.published import PRETRAINED
from mmkmax.weights.trained_input import SAVED_STEPS

__all__ = ["Purpose", "checkpoint_meta", "load_weights", "names_published", "read_weights"]

Purpose = Literal["inference", "fine-tuning", "resuming"]
CENTERS = "cluster_decoder.centers"  # the end of a key


def names_published(source: str | Path) -> bool:
    """Whether this is the word `pretrained`, and not a file or a saved model of that name."""
    return str(source) == PRETRAINED and not Path(source).is_file() and not is_saved_model(source)


def read_weights(source: str | Path, cfg: Config) -> dict[str, Any]:
    """The checkpoint that a user names for the model of `cfg`.

    It is a path, a URL, a saved model or `pretrained`.
    """
    if is_saved_model(source):
        saved = SavedModel(source)
        meta = {
            NETWORK_KEY: saved.settings.get("network"),
            SAVED_STEPS: saved.settings.get("pipeline"),
        }
        return dict(
            meta=meta | dict(dataset_meta=saved.classes().metainfo()), state_dict=saved.weights()
        )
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
    """Load a checkpoint into a model, and refuse one that does not fit it.

    MMEngine only logs a misfit, and a half-loaded model then scores nothing. `names` are
    the classes to expect, for a model that does not know its own.
    """
    state, *notes = fitted_state(model, checkpoint, source, purpose, names)
    for note in filter(None, notes):
        print_log(note, "current", logging.WARNING if purpose == "fine-tuning" else logging.INFO)
    model.load_state_dict(state, strict=False)


def saved_classes(checkpoint: Mapping[str, Any]) -> tuple[str, ...]:
    """The names of the classes that a checkpoint records, if it does."""
    names = checkpoint.get("meta", {}).get("dataset_meta", {}).get("classes")
    return tuple(map(clean_name, names or ()))


def fitted_state(
    model: BaseModel,
    checkpoint: Mapping[str, Any],
    source: object,
    purpose: Purpose,
    names: Sequence[str] | None,
) -> tuple[dict[str, Any], str, str]:
    """The weights to load; and in words, how the classes differ and what else does not fit."""
    state = checkpoint.get("state_dict", checkpoint)
    if "model" in state:
        raise InputError(
            f"{source}: this is not an MMEngine checkpoint. If it is from the authors' release, "
            "run `convert_checkpoint` on it first"
        )
    check_network(model, checkpoint.get("meta", {}), source)
    state = {str(key).removeprefix("module."): value for key, value in state.items()}
    own, saved, classes_note, fault = model.state_dict(), saved_classes(checkpoint), "", ""
    names = tuple(
        map(clean_name, model.classes.names if hasattr(model, "classes") else names or ())
    )
    if names and saved and names != saved:
        layers = class_layers(model, stock=purpose == "fine-tuning")
        classes_note = _checked_classes(saved, names, source, purpose, bool(layers))
        state |= matched_by_name(layers, state, saved, names)
    if purpose == "fine-tuning":
        state |= _with_more_centers(own, state)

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
        fault += ". They are re-initialised."
    return {key: state[key] for key in own.keys() - misfits}, classes_note, fault


def _checked_classes(
    saved: Sequence[str], names: Sequence[str], source: object, purpose: Purpose, can_match: bool
) -> str:
    if can_match and sorted(saved) == sorted(names) and purpose != "resuming":
        return f"{source} lists the classes in another order; matching them by name"
    fault = (
        f"{source}: the checkpoint's {len(saved)} classes ({_some(saved)}) are not the config's "
        f"{len(names)} ({_some(names)})"
    )
    if purpose != "fine-tuning":
        raise InputError(fault)
    changes = (f"{kind}: {text}" for kind, text in class_changes(saved, names).items())
    return f"{source}: matching the classes by name; {'; '.join(changes)}" if can_match else fault


def _with_more_centers(own: Mapping[str, Any], state: Mapping[str, Any]) -> dict[str, torch.Tensor]:
    """The learnt centres, followed by fresh ones, for a model that has more queries."""
    return {
        key: torch.cat([state[key], own[key][len(state[key]) :].to(state[key])])
        for key in own.keys() & state.keys()
        if key.endswith(CENTERS) and own[key].shape[1:] == state[key].shape[1:]
    }


def _some(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:5])) + (", …" if len(names) > 5 else "")
