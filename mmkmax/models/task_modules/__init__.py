"""The parts of the model that have no weights: targets, matching and merging."""

from mmkmax.models.task_modules.mask_tiles import Geometry
from mmkmax.models.task_modules.matcher import Match, PQMatcher
from mmkmax.models.task_modules.merger import MaskWiseMerger
from mmkmax.models.task_modules.targets import Targets

__all__ = ["Geometry", "MaskWiseMerger", "Match", "PQMatcher", "Targets"]
