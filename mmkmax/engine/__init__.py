"""The runner, loop, hooks and optimiser set-up; importing this registers them."""

from mmkmax.compat.amp import CpuAmpOptimWrapper
from mmkmax.engine.hooks import FiniteLossHook, PanopticVisualizationHook, SafeCheckpointHook
from mmkmax.engine.log_processor import BriefLogProcessor
from mmkmax.engine.loop import ResumableTrainLoop
from mmkmax.engine.muon import Muon
from mmkmax.engine.optim import KMaXOptimWrapperConstructor, WarmupPolyLR
from mmkmax.engine.precision import AutoAmpOptimWrapper
from mmkmax.engine.runner import KMaXRunner
from mmkmax.engine.timed_loop import TimedTrainLoop

__all__ = [
    "AutoAmpOptimWrapper",
    "BriefLogProcessor",
    "CpuAmpOptimWrapper",
    "FiniteLossHook",
    "KMaXOptimWrapperConstructor",
    "KMaXRunner",
    "Muon",
    "PanopticVisualizationHook",
    "ResumableTrainLoop",
    "SafeCheckpointHook",
    "TimedTrainLoop",
    "WarmupPolyLR",
]
