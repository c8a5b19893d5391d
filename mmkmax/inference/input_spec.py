"""How a model takes its images. Nothing else looks into a test pipeline."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import cv2
import numpy as np
from mmengine.config import Config
from mmengine.dataset import Compose
from mmengine.registry import DefaultScope
from PIL import Image

from mmkmax.configuration.loading import dataset_configs, scope_of
from mmkmax.configuration.pipelines import loading_steps, resizing_steps, step_name, tested_dataset
from mmkmax.datasets.transforms.geometry import ResizeToFit, Zoom
from mmkmax.datasets.transforms.stock import adapt_pipeline
from mmkmax.errors import InputError
from mmkmax.files.depth import ValueRange, to_bytes
from mmkmax.files.images import read_image, samples_of
from mmkmax.predictors import Augmentation
from mmkmax.structures.sizes import STRIDE, Size

Input = str | Path | np.ndarray | Image.Image
TTA = bool | Mapping[str, Any]  # or the fields of `Augmentation`


@dataclass(frozen=True)
class InputSpec:
    """Read from a config, once. The first fields are those of `ResizeToFit`."""

    size: Size | None  # None if other steps do the resizing
    zoom: Zoom
    overlap: float
    pad: bool
    tta: Augmentation | None
    stride: int  # the network's sides are one more than a multiple of this
    mean: tuple[float, ...]  # of red, green and blue
    std: tuple[float, ...]
    exif: str
    value_range: ValueRange | None
    is_complete: bool  # whether the fields above say all that happens to an image
    loading: list[Any]  # the test pipeline's steps that read files
    steps: list[Any]  # its others
    scope: str

    @classmethod
    def of(cls, cfg: Config) -> Self:
        dataset = tested_dataset(cfg)
        pipeline = dataset.get("pipeline", [])
        steps = [step for step in pipeline if step not in loading_steps(pipeline)]
        resizing: Any = next(iter(resizing_steps(steps)), {})
        others = [step for step in steps[:-1] if step_name(step) != "SegmentsToSemantic"]
        preprocessor = cfg.model.get("data_preprocessor") or dict(type="KMaXDataPreprocessor")
        is_ours = step_name(preprocessor) == "KMaXDataPreprocessor"
        return cls(
            size=tuple(resizing["size"]) if resizing else None,
            zoom=resizing.get("zoom", ResizeToFit.zoom),
            overlap=resizing.get("overlap", ResizeToFit.overlap),
            pad=resizing.get("pad", ResizeToFit.pad),
            tta=None if resizing.get("tta") is None else Augmentation.of(resizing["tta"]),
            stride=STRIDE,
            mean=tuple(preprocessor.get("mean") or [127.5 if is_ours else 0.0] * 3),
            std=tuple(preprocessor.get("std") or [127.5 if is_ours else 1.0] * 3),
            exif=dataset.get("exif", "apply"),
            value_range=dataset.get("value_range"),
            is_complete=others == [resizing]
            and (is_ours or preprocessor.get("bgr_to_rgb", False))
            and (cfg.model.get("test_cfg") or {}).get("mode") != "slide",
            loading=loading_steps(pipeline),
            steps=steps,
            scope=scope_of(cfg),
        )

    @property
    def is_tiled(self) -> bool:
        return self.zoom != 1

    @property
    def only_size(self) -> Size | None:
        """That of every input of the network, if they all have one."""
        is_rescaled = self.tta and set(self.tta.scales) != {1} and not self.is_tiled
        return self.size if self.pad and not is_rescaled else None

    def description(self) -> dict[str, Any]:
        """As JSON, for a program that prepares the images itself."""
        hidden = "tta", "loading", "steps", "scope"
        return {one.name: getattr(self, one.name) for one in fields(self) if one.name not in hidden}

    def read(self, source: Input) -> np.ndarray:
        """A file, a PIL image, or an array in OpenCV's order of colours, as (H, W, 3) BGR bytes."""
        if isinstance(source, str | PathLike):
            return cv2.cvtColor(read_image(source, self.exif, self.value_range), cv2.COLOR_RGB2BGR)
        if isinstance(source, Image.Image):
            rgb = to_bytes(samples_of(source, self.exif), self.value_range, "a PIL image")
            return cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
        if not isinstance(source, np.ndarray):
            kind = type(source).__name__
            raise InputError(f"an input must be a PIL image, a path or an array, not {kind}")
        is_usable = source.dtype == np.uint8 or (self.value_range and source.dtype.kind in "uif")
        is_image = source.size and source.ndim >= 2 and source.shape[2:] in ((), (3,))
        if not is_usable or not is_image:
            raise InputError(f"an image must be (H, W, 3) uint8, not {source.shape} {source.dtype}")
        return np.ascontiguousarray(to_bytes(source, self.value_range, "an array"))

    @cached_property
    def pipeline(self) -> "ArrayPipeline":
        return ArrayPipeline(self)


class ArrayPipeline:
    """From BGR bytes to the `inputs` and `data_samples` of one image."""

    def __init__(self, spec: InputSpec) -> None:
        if not spec.steps:
            raise InputError("the config has no `test_dataloader` to say how images are sized")
        with DefaultScope.overwrite_default_scope(spec.scope):
            self._steps = Compose(spec.steps)
        adapt_pipeline(self._steps.transforms, test_mode=True)

    def __call__(self, image: np.ndarray, path: str | None = None) -> dict[str, Any]:
        shape = image.shape[:2]
        return self._steps(dict(img=image, img_shape=shape, ori_shape=shape, img_path=path))


def change_resizing(cfg: Config, **settings: Any) -> None:
    """Give the settings to the `ResizeToFit` of each test set."""
    for dataset in dataset_configs(cfg.test_dataloader.dataset):
        for step in resizing_steps(dataset.pipeline):
            step.update(settings)
