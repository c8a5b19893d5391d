"""Pixels that have no data, and so belong to no segment."""

import numpy as np

from mmkmax.structures.segments import Segments


def without_pixels(segments: Segments, void: np.ndarray) -> Segments:
    """Make those (H, W) pixels void, and drop any segment that has no others."""
    segments = segments.with_ids(segments.ids * ~void)
    return segments.keep(segments.areas() > 0)
