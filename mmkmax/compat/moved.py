"""Released modules that now live elsewhere. Importing an old name gives the very same module."""

import sys
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# By their names within mmkmax. A package's row serves its modules too.
MOVED = {
    "apis.export": "export.onnx_export",
    "apis.inferencer": "inference.inferencer",
    "apis.models": "inference.models",
    "apis.optimization": "inference.optimization",
    "cli._file_predictor": "inference.file_predictor",
    "configuration.fitting": "fitting.choices",
    "configuration.peers": "fitting.baselines",
    "configuration.placement": "fitting.placement",
    "configuration.writer": "fitting.writer",
    "datasets.checks.profile": "fitting.profile",
    "datasets.checks.samples": "checking.samples",
    "datasets.checks.whole": "checking.whole",
    "deployment.calibration": "inference.calibration",
    "deployment.export": "export.onnx_export",
    "deployment.optimization": "inference.optimization",
    "evaluation.boundary": "evaluation.metrics.boundary",
    "evaluation.breakdown": "evaluation.explain.breakdown",
    "evaluation.cityscapes_ap": "evaluation.metrics.cityscapes_ap",
    "evaluation.class_matching": "evaluation.sources.class_matching",
    "evaluation.coco_ap": "evaluation.metrics.coco_ap",
    "evaluation.error_kinds": "evaluation.explain.error_kinds",
    "evaluation.examples": "evaluation.explain.examples",
    "evaluation.explanation": "evaluation.explain.explanation",
    "evaluation.iou": "evaluation.metrics.iou",
    "evaluation.labelled_sets": "evaluation.sources.labelled_sets",
    "evaluation.margins": "evaluation.explain.confidence_intervals",
    "evaluation.pairing": "evaluation.sources.pairing",
    "evaluation.panoptic_quality": "evaluation.metrics.panoptic_quality",
    "evaluation.predictions": "evaluation.sources.predictions",
    "evaluation.reliability": "evaluation.explain.reliability",
    "evaluation.saved": "evaluation.sources.prediction_files",
    "evaluation.scores": "evaluation.metrics.scores",
    "evaluation.statistics": "evaluation.explain.statistics",
    "models.tuning.mask_sums": "models.losses.mask_sums",
    "models.tuning.lean": "models.lean",
    "visualization.report": "evaluation.report",
}


def new_name(name: str) -> str | None:
    """None for a module that has not moved. The longest row that fits decides."""
    for old in sorted(MOVED, key=len, reverse=True):
        if f"{name}.".startswith(f"mmkmax.{old}."):
            return name.replace(f"mmkmax.{old}", f"mmkmax.{MOVED[old]}", 1)
    return None


class _Importer(Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        new = new_name(name) if name.startswith("mmkmax.") else None
        if new is None or find_spec(new) is None:
            return None
        return ModuleSpec(name, self)

    def exec_module(self, blank: ModuleType) -> None:
        """An import returns whatever it then finds in `sys.modules`."""
        sys.modules[blank.__name__] = import_module(str(new_name(blank.__name__)))


def install() -> None:
    # First, or Python would load a moved package's modules a second time under their old names.
    sys.meta_path.insert(0, _Importer())


def bind_loaded() -> None:
    """Let `mmkmax.evaluation.scores` and its like be reached after a bare `import mmkmax`."""
    for old, new in MOVED.items():
        if f"mmkmax.{new}" in sys.modules:
            import_module(f"mmkmax.{old}")
