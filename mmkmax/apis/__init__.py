"""The public Python interface."""

from mmkmax.apis.configs import apply_settings, find_config, inherit, load_config, use_dataset
from mmkmax.apis.conversion import convert_checkpoint
from mmkmax.apis.export import export_onnx
from mmkmax.apis.inferencer import KMaXInferencer
from mmkmax.apis.models import load_model
from mmkmax.apis.optimization import optimize_for_inference
from mmkmax.apis.running import evaluate_model, train_model
from mmkmax.apis.saving import save_model
from mmkmax.apis.scoring import MaskFormat, score_predictions

__all__ = [
    "KMaXInferencer",
    "MaskFormat",
    "apply_settings",
    "convert_checkpoint",
    "evaluate_model",
    "export_onnx",
    "find_config",
    "inherit",
    "load_config",
    "load_model",
    "optimize_for_inference",
    "save_model",
    "score_predictions",
    "train_model",
    "use_dataset",
]
