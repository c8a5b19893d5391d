"""Reading a config's data pipelines."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.loading import dataset_configs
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
    """Of configs or built transforms."""
    return any(
        (step.get("zoom", 1) if isinstance(step, Mapping) else getattr(step, "zoom", 1)) != 1
        for step in pipeline
    )


def trained_flips(cfg: Config) -> list[str]:
    """The ways in which training flips an image."""
    chances = [pair for step in _steps(cfg.get("train_dataloader")) for pair in _chances(step)]
    found = {way for way, chance in chances if chance} or cfg.get("trained_flips", ())
    return [way for way in FLIPS if way in found]


def _steps(setting: Any) -> Iterator[Mapping[str, Any]]:
    """Inside any wrappers, of datasets or of transforms."""
    if isinstance(setting, Mapping):
        yield from [setting] if "type" in setting else []
        setting = list(setting.values())
    for item in setting if isinstance(setting, list | tuple) else ():
        yield from _steps(item)


def _chances(step: Mapping[str, Any]) -> list[tuple[str, Any]]:
    if step_name(step) == "PanopticFlip":
        return [*zip(FLIPS, (step.get("prob", 0.5), step.get("vertical_prob", 0)))]
    if step_name(step) != "RandomFlip":
        return []
    ways, chances = step.get("direction", "horizontal"), step.get("prob")
    ways = [ways] if isinstance(ways, str) else ways
    return [*zip(ways, chances if isinstance(chances, list) else [chances] * len(ways))]
