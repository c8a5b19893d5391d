"""Importing this installs the workarounds and registers every component, which takes seconds."""

import gc

_was_collecting = gc.isenabled()
gc.disable()  # collecting among the imported objects takes a quarter of the start-up
try:
    from mmkmax import compat
    from mmkmax.compat import moved

    compat.install()  # before anything imports mmdet.models

    from mmkmax import datasets, engine, evaluation, models, visualization  # noqa: F401
    from mmkmax.weights import imagenet  # noqa: F401

    moved.bind_loaded()
finally:
    if _was_collecting:
        gc.enable()
