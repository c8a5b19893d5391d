"""The public Python interface."""

from mmkmax.apis.configs import apply_settings, find_config, inherit, load_config, use_dataset
from mmkmax.apis.conversion import convert_checkpoint
from mmkmax.apis.preparing import import_dataset, new_config
from mmkmax.apis.running import evaluate_model, train_model
from mmkmax.apis.saving import save_model
from mmkmax.apis.scoring import MaskFormat, score_predictions
from mmkmax.export.onnx_export import export_onnx
from mmkmax.inference.file_predictor import predict_files
from mmkmax.inference.inferencer import KMaXInferencer
from mmkmax.inference.models import load_model
from mmkmax.inference.optimization import optimize_for_inference

__all__ = [
    "KMaXInferencer",
    "MaskFormat",
    "apply_settings",
    "convert_checkpoint",
    "evaluate_model",
    "export_onnx",
    "find_config",
    "import_dataset",
    "inherit",
    "load_config",
    "load_model",
    "new_config",
    "optimize_for_inference",
    "predict_files",
    "save_model",
    "score_predictions",
    "train_model",
    "use_dataset",
]
