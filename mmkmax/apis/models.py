"""A model ready for inference, ours or another OpenMMLab one."""

from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.device import get_device
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import MODELS

from mmkmax.configuration.loading import load_config, scope_of, skip_pretrained
from mmkmax.configuration.saved import saved_weights
from mmkmax.weights.loading import load_weights, read_weights


def load_model(
    config: str | Path | Config, checkpoint: str | Path | None = None, device: str | None = None
) -> Any:
    """Build a config's model in eval mode, with `cfg` and `dataset_meta` as MMDetection sets them.

    A checkpoint that does not fit is refused. Without one, the weights are untrained, unless
    `config` is a saved model.
    """
    cfg = load_config(config)
    checkpoint = saved_weights(cfg) if checkpoint is None else checkpoint
    skip_pretrained(cfg)
    model = revert_sync_batchnorm(MODELS.build({"_scope_": scope_of(cfg), **cfg.model}))
    model.cfg, model.dataset_meta = cfg, {}
    if checkpoint is not None:
        content = read_weights(checkpoint, cfg)
        load_weights(model, content, checkpoint)
        meta = content.get("meta", {})
        model.dataset_meta = meta.get("dataset_meta") or dict(classes=meta.get("CLASSES"))
    if hasattr(model, "classes"):
        model.dataset_meta = model.classes.metainfo()
    return model.to(device or get_device()).eval()
