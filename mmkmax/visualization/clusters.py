"""The paper's figure: which cluster each pixel chooses, layer by layer."""

from collections.abc import Callable, Mapping

import cv2
import numpy as np

from mmkmax.structures.classes import spread_color
from mmkmax.visualization.canvas import grid, titled

_PANEL_SIDE = 400


def draw_clusters(
    image: np.ndarray,
    assignments: Mapping[str, np.ndarray],
    draw_result: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Draw the image, each layer's clusters and the result as panels of one picture.

    A cluster keeps its colour from panel to panel.

    Args:
        image: RGB bytes.
        assignments: Each pixel's cluster, (H, W), by the panel's title.
        draw_result: Gets the image at a panel's size, so that the names it draws stay legible.
    """
    scale = _PANEL_SIDE / max(image.shape[:2])
    height, width = (max(1, round(side * scale)) for side in image.shape[:2])
    image = cv2.resize(np.ascontiguousarray(image), (width, height), interpolation=cv2.INTER_AREA)
    panels = [titled(image, "image")]
    for title, assignment in assignments.items():
        clusters = cv2.resize(assignment, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)
        colors = np.array([*map(spread_color, range(clusters.max() + 1))], np.uint8)
        panels.append(titled(cv2.addWeighted(image, 0.25, colors[clusters], 0.75, 0), title))
    return grid([*panels, titled(draw_result(image), "panoptic result")], 3)
