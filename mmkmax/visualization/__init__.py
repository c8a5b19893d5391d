"""Pictures; importing this registers the visualiser."""

from mmkmax.visualization.overlay import draw_segments
from mmkmax.visualization.visualizer import PanopticVisualizer

__all__ = ["PanopticVisualizer", "draw_segments"]
