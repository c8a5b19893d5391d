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

from mmkmax.configuration.loading import scope_of
from mmkmax.configuration.parts import dataset_configs
from mmkmax.configuration.pipelines import loading_steps, resizing_steps, step_name, tested_dataset
from mmkmax.datasets.transforms.geometry import ResizeToFit, Zoom
from mmkmax.datasets.transforms.stock import adapt_pipeline
from mmkmax.errors import InputError
from mmkmax.files.bands import Bands, select_bands
from mmkmax.files.depth import ValueRange, masked, to_bytes, void_of
from mmkmax.files.images import Reading
from mmkmax.predictors import Augmentation
from mmkmax.structures.sizes import STRIDE, Size

Input = str | Path | bytes | np.ndarray | Image.Image
TTA = bool | Mapping[str, Any]  # or the fields of `Augmentation`
_RGB = ". Arrays are BGR, so give an RGB one as `rgb[..., ::-1]` or `Image.fromarray(rgb)`"


@dataclass(frozen=True)
class InputSpec:
    """How a config's model takes its images. The first fields are those of `ResizeToFit`."""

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
    bands: Bands | None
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
            **Reading.of(dataset)._asdict(),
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
        """The size of every input of the network, if they all have one."""
        is_rescaled = self.tta and set(self.tta.scales) != {1} and not self.is_tiled
        return self.size if self.pad and not is_rescaled else None

    @property
    def reading(self) -> Reading:
        return Reading(self.exif, self.value_range, self.bands)

    def description(self) -> dict[str, Any]:
        """These settings as JSON, for a program that prepares the images itself."""
        hidden = "tta", "loading", "steps", "scope", *Reading._fields
        names = [one.name for one in fields(self) if one.name not in hidden]
        return {name: getattr(self, name) for name in names} | self.reading.stored()

    def read(self, source: Input) -> np.ndarray:
        """Read a file, its bytes, a PIL image or an array as (H, W, 3) BGR bytes.

        The result is a masked array if some pixels are NaN, nodata or masked. An array of three
        channels is in OpenCV's order already; from one of more, the model's `bands` are taken.
        """
        if isinstance(source, np.ndarray):
            return self._array_as_bytes(source)
        if isinstance(source, str | PathLike):
            rgb = self.reading.read(source)
        elif isinstance(source, bytes | bytearray | memoryview):
            rgb = self.reading.read("the encoded bytes", data=bytes(source))
        elif isinstance(source, Image.Image):
            rgb = self.reading.convert(source)
        else:
            kind = type(source).__name__
            raise InputError(
                f"an input must be bytes, a PIL image, a path or an array, not {kind}{_RGB}"
            )
        return masked(cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR), void_of(rgb))

    def _array_as_bytes(self, source: np.ndarray) -> np.ndarray:
        if self.bands and source.ndim == 3 and source.shape[2] != 3 and source.size:
            source = select_bands(source, self.bands[::-1], "an array")
        is_usable = source.dtype == np.uint8 or (self.value_range and source.dtype.kind in "uif")
        is_image = source.size and source.ndim >= 2 and source.shape[2:] in ((), (3,))
        if not is_usable or not is_image:
            raise InputError(
                f"an image must be (H, W, 3) uint8, not {source.shape} {source.dtype}{_RGB}"
            )
        return np.require(to_bytes(source, self.value_range, "an array"), requirements="C")

    @cached_property
    def pipeline(self) -> "ArrayPipeline":
        return ArrayPipeline(self)


class ArrayPipeline:
    """From BGR bytes to the `inputs` and `data_samples` of one image. Masked pixels are void."""

    def __init__(self, spec: InputSpec) -> None:
        if not spec.steps:
            raise InputError("the config has no `test_dataloader` to say how images are sized")
        with DefaultScope.overwrite_default_scope(spec.scope):
            self._steps = Compose(spec.steps)
        adapt_pipeline(self._steps.transforms, test_mode=True)

    def __call__(self, image: np.ndarray, path: str | None = None) -> dict[str, Any]:
        shape, pixels = image.shape[:2], np.asarray(image)
        item = self._steps(dict(img=pixels, img_shape=shape, ori_shape=shape, img_path=path))
        if (void := void_of(image)) is not None:
            item["data_samples"].set_metainfo(dict(void=void))
        return item


def change_resizing(cfg: Config, **settings: Any) -> None:
    """Give the settings to the `ResizeToFit` of each test set."""
    for dataset in dataset_configs(cfg.test_dataloader.dataset):
        for step in resizing_steps(dataset.pipeline):
            step.update(settings)
