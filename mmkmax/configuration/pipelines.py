"""Reading a config's data pipelines."""

from collections.abc import Mapping, Sequence
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.parts import Part, dataset_configs, parts_of
from mmkmax.structures.sizes import FLIPS


def tested_dataset(cfg: Config) -> Any:
    """The config of the first test set, which says how a model takes its images."""
    return dataset_configs((cfg.get("test_dataloader") or {}).get("dataset", {}))[0]


def step_name(step: Any) -> str:
    """The class's name, from a built transform or its config in any scope."""
    kind = step["type"] if isinstance(step, Mapping) else type(step)
    return getattr(kind, "__name__", kind).rpartition(".")[2]


def loading_steps(pipeline: Sequence[Any]) -> list[Any]:
    """The configs, or the built transforms, that read files.

    OpenMMLab's and its users' have no type in common, only the convention that they are `Load…`.
    """
    return [step for step in pipeline if step_name(step).startswith("Load")]


def resizing_steps(pipeline: Sequence[Any]) -> list[Any]:
    """The configs of `ResizeToFit`."""
    return [step for step in pipeline if step_name(step).endswith("ResizeToFit")]


def is_tiled(pipeline: Sequence[Any]) -> bool:
    """Whether a pipeline, of configs or of built transforms, asks for tiles."""
    return any(
        (step.get("zoom", 1) if isinstance(step, Mapping) else getattr(step, "zoom", 1)) != 1
        for step in pipeline
    )


def trained_flips(cfg: Config) -> list[str]:
    """The ways in which training flips an image."""
    chances = [pair for step in parts_of(cfg.get("train_dataloader")) for pair in _chances(step)]
    found = {way for way, chance in chances if chance} or cfg.get("trained_flips", ())
    return [way for way in FLIPS if way in found]


def _chances(step: Part) -> list[tuple[str, Any]]:
    """Each direction in which a step flips, with its chance."""
    get = step.settings.get
    if step.name == "PanopticFlip":
        return [*zip(FLIPS, (get("prob", 0.5), get("vertical_prob", 0)))]
    if step.name != "RandomFlip":
        return []
    ways, chances = get("direction", "horizontal"), get("prob")
    ways = [ways] if isinstance(ways, str) else ways
    return [*zip(ways, chances if isinstance(chances, list) else [chances] * len(ways))]
