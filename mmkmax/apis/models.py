"""A model ready for inference, ours or another OpenMMLab one, and its input pipeline."""

from pathlib import Path
from typing import Any

import numpy as np
from mmengine.config import Config
from mmengine.dataset import Compose
from mmengine.device import get_device
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import MODELS, DefaultScope

from mmkmax.apis.configs import dataset_configs, load_config, skip_pretrained
from mmkmax.engine.weights import load_weights
from mmkmax.files.checkpoints import read_checkpoint

_LABEL_STEPS = ("Load", "SegmentsTo")


def load_model(
    config: str | Path | Config, checkpoint: str | Path | None = None, device: str | None = None
) -> Any:
    """Build a config's model in eval mode, with `cfg` and `dataset_meta` as MMDetection sets them.

    A checkpoint that does not fit is refused. Without one, the weights are untrained.
    """
    cfg = load_config(config)
    skip_pretrained(cfg)
    model = revert_sync_batchnorm(MODELS.build({"_scope_": _scope(cfg), **cfg.model}))
    model.cfg, model.dataset_meta = cfg, {}
    if checkpoint is not None:
        content = read_checkpoint(checkpoint)
        load_weights(model, content, checkpoint)
        meta = content.get("meta", {})
        model.dataset_meta = meta.get("dataset_meta") or dict(classes=meta.get("CLASSES"))
    if hasattr(model, "classes"):
        model.dataset_meta = model.classes.metainfo()
    return model.to(device or get_device()).eval()


def _scope(cfg: Config) -> str:
    return cfg.get("default_scope") or "mmdet"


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
        with DefaultScope.overwrite_default_scope(_scope(cfg)):
            self._steps = Compose(steps)

    def __call__(self, image: np.ndarray, path: str | None = None) -> dict[str, Any]:
        shape = image.shape[:2]
        return self._steps(dict(img=image, img_shape=shape, ori_shape=shape, img_path=path))
