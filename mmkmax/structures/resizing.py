"""The one way in which images are resized, in training and in prediction."""

import cv2
import numpy as np
from PIL import Image

from mmkmax.structures.sizes import Size


def resized_window(image: np.ndarray, resized: Size, corner: Size, window: Size) -> np.ndarray:
    """A window of the resized (H, W, 3) bytes, without computing the rest."""
    y_step, x_step = image.shape[0] / resized[0], image.shape[1] / resized[1]
    top, left = corner[0] * y_step, corner[1] * x_step
    if max(y_step, x_step) <= 1:
        # Enlarging needs no anti-aliasing, and OpenCV does it several times faster.
        matrix = np.array(
            [[x_step, 0, left + (x_step - 1) / 2], [0, y_step, top + (y_step - 1) / 2]]
        )
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(
            image, matrix, window[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE
        )
    right = min(left + window[1] * x_step, image.shape[1])
    bottom = min(top + window[0] * y_step, image.shape[0])
    box = left, top, right, bottom
    return np.array(Image.fromarray(image).resize(window[::-1], Image.Resampling.BILINEAR, box))


def nearest_window(labels: np.ndarray, resized: Size, corner: Size, window: Size) -> np.ndarray:
    """A window of the resized (H, W) labels: each new pixel takes the one under its centre."""
    rows, columns = (
        (2 * np.arange(start, start + kept, dtype=np.int64) + 1) * source // (2 * full)
        for start, kept, source, full in zip(corner, window, labels.shape, resized)
    )
    return labels.take(rows, 0).take(columns, 1)
