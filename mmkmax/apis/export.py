"""Export to ONNX."""

from mmkmax.deployment.export import export_onnx

__all__ = ["export_onnx"]
