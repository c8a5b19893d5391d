"""Reading TensorFlow's checkpoints, without TensorFlow."""

from mmkmax.weights.tensorflow.sources import checkpoint_paths, is_tensorflow
from mmkmax.weights.tensorflow.tensors import read_tensors

__all__ = ["checkpoint_paths", "is_tensorflow", "read_tensors"]
