"""Segments drawn over their image."""

from collections.abc import Sequence

import cv2
import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import find_objects

from mmkmax.structures import ClassList, Segments
from mmkmax.visualization.canvas import draw_text, text_size, text_width

_MIN_SIDE = 400  # smaller images are enlarged, to leave room for names
_LABEL_MAP_SIDE = 256  # names are placed on a map this small


def enlarged(image: np.ndarray) -> np.ndarray:
    """Enlarge a small image by a whole factor, to leave room for names."""
    factor = -(-_MIN_SIDE // max(image.shape[:2]))
    return image if factor == 1 else cv2.resize(image, None, fx=factor, fy=factor)


def nearest(ids: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Resize a map of ids to an image's size."""
    return cv2.resize(ids, like.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT)


def draw_segments(
    image: np.ndarray,
    segments: Segments,
    classes: ClassList,
    scores: Sequence[float] = (),
    enlarge: bool = True,
) -> np.ndarray:
    """Tint each segment of an RGB image in its class's colour, outline it and name it.

    Things of one class differ in shade, and void is darkened.

    Args:
        image: (H, W, 3) RGB bytes.
        segments: Those to draw, at any size.
        classes: Their names and colours.
        scores: One for each segment, to follow its name.
        enlarge: Make a small image larger, to leave room for the names.
    """
    image, segments = np.ascontiguousarray(image), segments.classified()
    image = enlarged(image) if enlarge else image
    ids = nearest(segments.ids, image)
    colors = np.array([(0, 0, 0), *(classes[label].color for label in segments.labels)], float)
    shades = np.random.default_rng(0).uniform(-45, 45, (len(segments), 3))
    colors[1:] += shades * classes.is_thing[segments.labels, None]
    picture = cv2.addWeighted(image, 0.5, colors.clip(0, 255).astype(np.uint8)[ids], 0.5, 0)

    brush = np.ones((2 + max(ids.shape) // 1000,) * 2, np.uint8)
    picture[cv2.morphologyEx(ids, cv2.MORPH_GRADIENT, brush) > 0] = 255

    names = [" ".join(classes[label].name.split()) for label in segments.labels]
    for index in np.flatnonzero(segments.crowd).tolist():
        names[index] += " (crowd)"
    for index, score in enumerate(scores):
        names[index] += f" {score:.0%}"
    return _draw_names(picture, ids, names)


def _draw_names(picture: np.ndarray, ids: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Put each name deep inside its segment, where it hides no other. Small segments go first."""
    canvas = Image.fromarray(picture)
    draw, size = ImageDraw.Draw(canvas, "RGBA"), text_size(picture)
    step = max(1, max(ids.shape) // _LABEL_MAP_SIDE)
    small = ids[::step, ::step]
    boxes, areas = find_objects(small, len(names)), np.bincount(small.ravel())[1:]
    taken = np.zeros(small.shape, np.uint8)
    for index in areas.argsort():
        if areas[index] * step**2 < size**2 / 2:  # the name would hide the segment
            continue
        box = boxes[index]
        half_width, half_height = text_width(names[index], size) / 2 + 3, size * 0.65
        reach = np.ones((int(2 * half_height / step) + 1, int(2 * half_width / step) + 1), np.uint8)
        inside = np.pad(small[box] == index + 1, 1).view(np.uint8)
        depth = cv2.distanceTransform(inside, cv2.DIST_L2, 3)[1:-1, 1:-1]
        depth[cv2.dilate(taken, reach)[box] > 0] = 0
        if not depth.any():
            continue
        row, column = np.unravel_index(depth.argmax(), depth.shape)
        x = min(max((box[1].start + column) * step, half_width), canvas.width - half_width)
        y = min(max((box[0].start + row) * step, half_height), canvas.height - half_height)
        corners = x - half_width, y - half_height, x + half_width, y + half_height
        draw.rectangle(corners, (0, 0, 0, 150))
        draw_text(draw, (x, y), names[index], "white", size)
        left, top, right, bottom = (max(0, int(value // step)) for value in corners)
        taken[top : bottom + 1, left : right + 1] = 1
    return np.asarray(canvas)
