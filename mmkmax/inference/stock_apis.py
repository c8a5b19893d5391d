"""A config that serves MMDetection's `inference_detector` and MMSegmentation's `inference_model`.

Each builds a pipeline from `model.cfg`, in whatever scope is current and with no dataset around
it. For an array, each first renames the first step to `LoadImageFromNDArray`.
"""

import copy
from typing import Any

import numpy as np
from mmcv.transforms import BaseTransform
from mmengine.config import Config

from mmkmax import registry
from mmkmax.configuration.pipelines import tested_dataset
from mmkmax.files.depth import void_of
from mmkmax.files.images import Reading
from mmkmax.inference.input_spec import InputSpec

_OUR_LOADER = dict(type="LoadImageFromFile", _scope_="mmkmax")


@registry.TRANSFORMS.register_module()
class LoadImageFromNDArray(BaseTransform):
    """Read the array `img`, or else the file `img_path`, as the inferencer does.

    It takes files too, since MMSegmentation never gives the step its old name back.

    Args:
        reading: The `exif`, `value_range` and `bands` of `KMaXPanopticDataset`.
    """

    def __init__(self, **reading: Any) -> None:
        loader = dict(dataset=Reading(**reading).stored())
        self.spec = InputSpec.of(Config(dict(model={}, test_dataloader=loader)))

    def transform(self, results: dict[str, Any]) -> dict[str, Any]:
        image = self.spec.read(results["img"] if "img" in results else results["img_path"])
        if (void := void_of(image)) is not None:
            results["void"] = void
        results.update(img=np.asarray(image), img_path=results.get("img_path"))
        results["img_shape"] = results["ori_shape"] = image.shape[:2]
        return results


@registry.TRANSFORMS.register_module()
class LoadNothing(BaseTransform):
    """Do nothing, in the place of the step that MMDetection swaps for its own loader of arrays.

    That loader would refuse our settings, so they go to the step after this one.
    """

    def transform(self, results: dict[str, Any]) -> dict[str, Any]:
        return results


class _UnsharedConfig(Config):
    """A config whose copies are deep. Through a shallow one, MMDetection's renaming would last."""

    def copy(self) -> Config:
        return copy.deepcopy(self)


def prepare_for_stock_apis(cfg: Config) -> None:
    """Change a config in place, so that those functions prepare an image as the inferencer does."""
    object.__setattr__(cfg, "__class__", _UnsharedConfig)
    spec, pipeline = InputSpec.of(cfg), tested_dataset(cfg).get("pipeline", [])
    for step in pipeline:
        if isinstance(step, dict):
            step.setdefault("_scope_", spec.scope)
    if not spec.loading:
        return
    loader = spec.loading[0]
    if loader["_scope_"] == "mmkmax":
        loader = dict(_OUR_LOADER, type="LoadImageFromNDArray", **spec.reading.stored())
    if pipeline[0] == _OUR_LOADER and spec.reading != Reading():  # no dataset will pass them on
        nothing = dict(_OUR_LOADER, type="LoadNothing")
        tested_dataset(cfg).pipeline = [nothing, loader, *pipeline[1:]]
    cfg.test_pipeline = [loader, *spec.steps]  # MMSegmentation reads this, and no dataset's
