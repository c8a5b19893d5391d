"""A model ready for inference, ours or another OpenMMLab one."""

from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.model import BaseModel, revert_sync_batchnorm
from mmengine.registry import MODELS

from mmkmax.compat.devices import default_device
from mmkmax.compat.mmcv_ops import require_ops
from mmkmax.configuration.class_names import stated_flip_pairs
from mmkmax.configuration.loading import load_config, scope_of, skip_pretrained
from mmkmax.configuration.pretrained import named_backbones, use_architectures
from mmkmax.inference.onnx_file import config_of_graph
from mmkmax.inference.stock_apis import prepare_for_stock_apis
from mmkmax.models import adopt
from mmkmax.saved_model.config import blaming_settings, saved_weights
from mmkmax.weights.checkpoints import load_weights, read_weights
from mmkmax.weights.networks import recorded_architectures
from mmkmax.weights.trained_input import warn_of_other_input


def model_config(config: str | Path | Config, options: Mapping[str, Any] | None = None) -> Config:
    """Load a config as `load_config` does, or make the one of an exported graph."""
    is_graph = isinstance(config, str | Path) and Path(config).suffix == ".onnx"
    return load_config(config_of_graph(Path(config)) if is_graph else config, options)


def load_model(
    config: str | Path | Config, checkpoint: str | Path | None = None, device: str | None = None
) -> BaseModel:
    """Build a config's model in eval mode, with `cfg` and `dataset_meta` as MMDetection sets them.

    MMDetection's `inference_detector` and MMSegmentation's `inference_model` take the result.

    Args:
        config: A config, by path or name or as an object; or a saved model, or an exported graph.
        checkpoint: The weights, which are refused if they do not fit. Without any, the model is
            untrained, unless `config` brings its own.
        device: Such as "cpu" or "cuda:1"; by default a GPU, if there is one that works.
    """
    cfg = model_config(config)
    checkpoint = saved_weights(cfg) if checkpoint is None else checkpoint
    skip_pretrained(cfg)
    read = cache(partial(read_weights, cfg=cfg))  # late, so that a wrong setting is named first
    if checkpoint is not None and any(named_backbones(cfg.model)):
        use_architectures(cfg.model, recorded_architectures(read(checkpoint)))
    with blaming_settings(cfg.filename if saved_weights(cfg) else None):
        built = MODELS.build({"_scope_": scope_of(cfg), **cfg.model})
        prepare_for_stock_apis(cfg)
    model: BaseModel = adopt(revert_sync_batchnorm(built))
    require_ops(model, training=False)
    model.cfg, model.dataset_meta = cfg, getattr(model, "dataset_meta", None) or {}
    if checkpoint is not None:
        content = read(checkpoint)
        load_weights(model, content, checkpoint)
        model.dataset_meta = model.dataset_meta or recorded_metainfo(content)
        warn_of_other_input(cfg, content, checkpoint)
    model.dataset_meta = {**model.dataset_meta, **stated_flip_pairs(cfg)}
    return model.to(device or default_device()).eval()


def recorded_metainfo(checkpoint: Mapping[str, Any]) -> dict[str, Any]:
    """Return the classes that a checkpoint names, under MMEngine's key or the older MMCV's."""
    meta = checkpoint.get("meta", {})
    return meta.get("dataset_meta") or dict(classes=meta.get("CLASSES"))
