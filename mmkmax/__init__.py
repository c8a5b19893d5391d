"""kMaX-DeepLab for MMDetection and MMSegmentation. Importing it registers every component."""

from mmkmax import compat
from mmkmax.compat import moved

moved.install()
compat.install()  # before anything imports mmdet.models

from mmkmax import datasets, engine, evaluation, models, visualization  # noqa: E402

__version__ = "0.1.0"
__all__ = ["datasets", "engine", "evaluation", "models", "visualization"]
