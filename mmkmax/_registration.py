"""Importing this installs the workarounds and registers every component, which takes seconds."""

from mmkmax import compat
from mmkmax.compat import moved
from mmkmax.compat.collector import collector_paused

with collector_paused():  # it would take a quarter of the start-up
    compat.install()  # before anything imports mmdet.models

    from mmkmax import datasets, engine, evaluation, models, visualization  # noqa: F401
    from mmkmax.configuration import resolving
    from mmkmax.weights import imagenet  # noqa: F401

    resolving.install()
    moved.bind_loaded()
