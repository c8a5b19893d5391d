"""Records that data loading, models, metrics and pictures share."""

from mmkmax.structures.classes import Category, ClassList, ClassSpec
from mmkmax.structures.known_classes import resolve_classes
from mmkmax.structures.segments import Segments

__all__ = ["Category", "ClassList", "ClassSpec", "Segments", "resolve_classes"]
