"""What is made from a config's data pipelines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from mmengine.config import Config
from mmengine.dataset import Compose
from mmengine.registry import DefaultScope

from mmkmax.configuration.loading import dataset_configs, is_panoptic_kmax, scope_of
from mmkmax.datasets.transforms.stock import adapt_pipeline
from mmkmax.errors import InputError


def tested_dataset(cfg: Config) -> Any:
    """The config of the first test set, which says how a model takes its images."""
    return dataset_configs(cfg.test_dataloader.dataset)[0]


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


def remove_padding(cfg: Config) -> None:
    """From the test pipeline, all but that to the next sides of 32k + 1."""
    for dataset in dataset_configs(cfg.test_dataloader.dataset):
        if not is_panoptic_kmax(cfg) or not (steps := resizing_steps(dataset.pipeline)):
            raise InputError(
                f"{cfg.filename}: only a panoptic kMaX-DeepLab with `ResizeToFit` can go unpadded"
            )
        for step in steps:
            step["pad"] = False


class ArrayPipeline:
    """A config's test pipeline without its loading steps: from BGR bytes to a model's input."""

    def __init__(self, cfg: Config) -> None:
        dataset = tested_dataset(cfg)
        self.exif, self.value_range = dataset.get("exif", "apply"), dataset.get("value_range")
        steps = [step for step in dataset.pipeline if step not in loading_steps(dataset.pipeline)]
        with DefaultScope.overwrite_default_scope(scope_of(cfg)):
            self._steps = Compose(steps)
        adapt_pipeline(self._steps.transforms, test_mode=True)

    def __call__(self, image: np.ndarray, path: str | None = None) -> dict[str, Any]:
        shape = image.shape[:2]
        return self._steps(dict(img=image, img_shape=shape, ori_shape=shape, img_path=path))
