"""cityscapesscripts calls `np.in1d`, which NumPy 2.4 lacks."""

from types import ModuleType

import numpy as np

from mmkmax.errors import InputError


def instance_evaluator() -> ModuleType:
    """Import the official instance evaluation, ready to run."""
    try:
        from cityscapesscripts.evaluation import evalInstanceLevelSemanticLabeling as official
    except ImportError as error:
        raise InputError("Cityscapes AP needs: pip install cityscapesscripts") from error
    if not hasattr(np, "in1d"):
        vars(np)["in1d"] = lambda values, wanted: np.isin(values, wanted).ravel()
    official.setInstanceLabels(official.args)
    return official
