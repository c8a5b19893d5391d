"""Importing this installs the workarounds and registers every component, which takes seconds."""

from mmkmax import compat
from mmkmax.compat import moved

compat.install()  # before anything imports mmdet.models

from mmkmax import datasets, engine, evaluation, models, visualization  # noqa: E402, F401
from mmkmax.weights import imagenet  # noqa: E402, F401

moved.bind_loaded()
