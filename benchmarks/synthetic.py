"""Label maps like COCO's in size and number of segments."""

import cv2
import numpy as np

from mmkmax.structures import Segments

SIZE = (480, 640)
LABELS = np.array([0, 0, 0, 2, 2, 16, 56, 60, 100, 116, 119])  # COCO averages 11 an image


def random_segments(seed: int, noise: float = 0.0) -> Segments:
    """Irregular regions. With `noise`, an imperfect prediction of those that the seed gives."""
    rng = np.random.default_rng(seed)
    fields = rng.normal(size=(2, 4, 5, len(LABELS) + 1)).astype(np.float32)
    smooth = cv2.resize(fields[0] + noise * fields[1], SIZE[::-1], interpolation=cv2.INTER_CUBIC)
    segments = Segments(smooth.argmax(2).astype(np.int16), LABELS, np.zeros(len(LABELS), bool))
    return segments.keep(segments.areas() > 0)
