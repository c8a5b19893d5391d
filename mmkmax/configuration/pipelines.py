"""What is made from a config's data pipelines."""

from typing import Any

import numpy as np
from mmengine.config import Config
from mmengine.dataset import Compose
from mmengine.registry import DefaultScope

from mmkmax.configuration.loading import dataset_configs, scope_of

_LABEL_STEPS = ("Load", "SegmentsTo")


class ArrayPipeline:
    """A config's test pipeline without its loading steps: from BGR bytes to a model's input."""

    def __init__(self, cfg: Config) -> None:
        dataset = dataset_configs(cfg.test_dataloader.dataset)[0]
        self.exif = dataset.get("exif", "apply")
        steps = [
            step
            for step in dataset.pipeline
            if not step["type"].rpartition(".")[2].startswith(_LABEL_STEPS)
        ]
        with DefaultScope.overwrite_default_scope(scope_of(cfg)):
            self._steps = Compose(steps)

    def __call__(self, image: np.ndarray, path: str | None = None) -> dict[str, Any]:
        shape = image.shape[:2]
        return self._steps(dict(img=image, img_shape=shape, ori_shape=shape, img_path=path))
