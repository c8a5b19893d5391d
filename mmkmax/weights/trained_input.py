"""The size and the zoom at which a checkpoint was trained, which testing should keep to."""

import ast
import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from mmengine.config import Config
from mmengine.logging import print_log

from mmkmax.configuration.parts import parts_of
from mmkmax.configuration.pipelines import resizing_steps, tested_dataset
from mmkmax.saved_model.config import with_tuples
from mmkmax.structures.sizes import is_size

SAVED_STEPS = "mmkmax_pipeline"  # in the `meta` of a saved model's weights


def warn_of_other_input(cfg: Config, checkpoint: Mapping[str, Any], source: object) -> None:
    """Say so if the config tests at another size or zoom, and give the options that undo that."""
    meta = checkpoint.get("meta", {})
    trained = _size_and_zoom(
        with_tuples(meta.get(SAVED_STEPS)) or [*_training_steps(meta.get("cfg"))]
    )
    tested = _size_and_zoom(resizing_steps(tested_dataset(cfg).get("pipeline", [])))
    if differences := _differences(trained, tested):
        then, now = differences
        message = (
            f"{source} was trained with {then}, but is run with {now}, which may cost accuracy. "
            f"To run it as it was trained, give --cfg-options {then}"
        )
        print_log(message, "current", logging.WARNING)


def warn_of_two_inputs(cfg: Config) -> None:
    """Say so if the config trains at one size or zoom and tests at another, as its steps may."""
    trained, tested = (_size_and_zoom(cfg.get(f"{one}_dataloader")) for one in ("train", "test"))
    if differences := _differences(trained, tested):
        message = "{} trains with {}, but tests with {}, since a step states its own"
        print_log(message.format(cfg.filename, *differences), "current", logging.WARNING)


def _differences(trained: Mapping[str, Any], tested: Mapping[str, Any]) -> list[str]:
    """The settings that differ, as options: first with training's values, then with testing's."""
    names = [name for name in trained if tested and trained[name] != tested[name]]
    return [
        " ".join(f'"{name}={one[name]}"'.replace(" ", "") for name in names)
        for one in (trained, tested)
        if names
    ]


def _size_and_zoom(steps: object) -> dict[str, Any]:
    """Those of the first step that resizes an image to fit a size. Empty if none does."""
    for step in parts_of([steps]):
        get = step.settings.get
        if step.name in ("ScaleJitterCrop", "ResizeToFit") and is_size(get("size")):
            return dict(size=tuple(get("size")), zoom=get("zoom", 1))
        if step.name == "RandomResize" and get("ratio_range") and is_size(get("scale")):
            return dict(size=tuple(get("scale"))[::-1], zoom=1)
    return {}


def _training_steps(text: object) -> Iterator[dict[str, Any]]:
    """The dicts within `train_dataloader`, in the text of a config. That text is never run."""
    with suppress(SyntaxError, ValueError):
        for statement in ast.parse(text).body if isinstance(text, str) else ():
            targets = getattr(statement, "targets", ())
            if any(getattr(target, "id", None) == "train_dataloader" for target in targets):
                calls = (node for node in ast.walk(statement) if isinstance(node, ast.Call))
                yield from map(_literal_keywords, calls)


def _literal_keywords(call: ast.Call) -> dict[str, Any]:
    found = {}
    for keyword in call.keywords:
        with suppress(ValueError):
            found[str(keyword.arg)] = ast.literal_eval(keyword.value)
    return found
