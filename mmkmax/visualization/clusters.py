"""The paper's figure: which cluster each pixel chooses, layer by layer."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np
from torch import Tensor

from mmkmax.structures.classes import spread_color
from mmkmax.visualization.canvas import grid, titled

_PANEL_SIDE = 400


def draw_clusters(
    image: np.ndarray,
    mask_logits: Sequence[Tensor],
    share: np.ndarray,
    draw_result: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """A cluster keeps its colour from panel to panel.

    Args:
        mask_logits: (N, h, w) of each layer, then of the final prediction.
        share: Of the padded input's height and width that the image covers.
        draw_result: Gets the image at a panel's size, so that the names it draws stay legible.
    """
    scale = _PANEL_SIDE / max(image.shape[:2])
    height, width = (max(1, round(side * scale)) for side in image.shape[:2])
    image = cv2.resize(np.ascontiguousarray(image), (width, height), interpolation=cv2.INTER_AREA)
    colors = np.array([spread_color(query) for query in range(len(mask_logits[0]))], np.uint8)
    titles = [*(f"layer {number}" for number in range(1, len(mask_logits))), "final masks"]
    panels = [titled(image, "image")]
    for logits, title in zip(mask_logits, titles):
        assignment = logits.argmax(0).cpu().numpy()
        rows, columns = (  # corners are aligned
            np.linspace(0, covered * (cells - 1), pixels).round().astype(int)
            for covered, cells, pixels in zip(share, assignment.shape, (height, width))
        )
        tint = colors[assignment[np.ix_(rows, columns)]]
        panels.append(titled(cv2.addWeighted(image, 0.25, tint, 0.75, 0), title))
    return grid([*panels, titled(draw_result(image), "panoptic result")], 3)
