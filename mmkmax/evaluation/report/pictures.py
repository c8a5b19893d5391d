"""The worst images: truth, prediction and errors."""

import base64
import io
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

from mmkmax.errors import InputError, warn_once
from mmkmax.evaluation.explain.error_kinds import Kind
from mmkmax.evaluation.explain.examples import RIGHT, Example
from mmkmax.evaluation.explain.explanation import Explanation
from mmkmax.files.images import read_image_of
from mmkmax.structures import ClassList
from mmkmax.visualization.overlay import draw_segments, enlarged, nearest

# By `Kind`, from Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = (213, 94, 0), (204, 121, 167), (0, 158, 115), (240, 228, 66), (0, 114, 178), (86, 220, 233)


class Panels(NamedTuple):
    """What the report shows of one bad image."""

    name: str
    quality: float
    errors: dict[Kind, int]  # its misses and false segments
    pictures: dict[str, str]  # data URLs, by title


def _photograph(example: Example) -> np.ndarray:
    shape = example.errors.shape
    if example.reading.get("img_path"):
        try:
            image = read_image_of(example.reading)[example.window or ...]
            return cv2.resize(image, shape[::-1], interpolation=cv2.INTER_AREA)
        except InputError as fault:  # the scores are done, and worth more than a backdrop
            warn_once(fault, "the report shows its labels on grey")
    return np.full((*shape, 3), 150, np.uint8)


def draw_errors(image: np.ndarray, example: Example) -> np.ndarray:
    """Draw each error in its kind's colour, over a dim grey image with the true outlines."""
    image = enlarged(image)
    errors, ids = nearest(example.errors, image), nearest(example.truth.ids, image)
    picture = np.repeat(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)[..., None] // 2, 3, 2)
    wrong = errors != RIGHT
    picture[wrong] = 0.8 * np.array(COLORS)[errors[wrong]] + 0.2 * picture[wrong]
    outlines = cv2.morphologyEx(ids, cv2.MORPH_GRADIENT, np.ones((2, 2), np.uint8)) > 0
    picture[outlines] = np.where(wrong[outlines], 30, 200)[:, None]
    return picture


def _data_url(picture: np.ndarray) -> str:
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "JPEG", quality=80, subsampling=0)
    return f"data:image/jpeg;base64,{base64.b64encode(file.getvalue()).decode()}"


def suspect_pictures(example: Example, classes: ClassList) -> dict[str, str]:
    """Draw the surroundings of a suspect label, and give the data URLs by title."""
    photograph = enlarged(_photograph(example))
    pictures = {
        "image": photograph,
        "labels": draw_segments(photograph, example.truth, classes),
        "prediction": draw_segments(photograph, example.predicted, classes),
    }
    return {title: _data_url(picture) for title, picture in pictures.items()}


def worst_panels(explanation: Explanation, max_bytes: int) -> Iterator[Panels]:
    """Draw the worst images, worst first, for as long as they fit in `max_bytes`."""
    for image in explanation.worst:
        assert image.example
        example, photograph = image.example, _photograph(image.example)
        pictures = {
            "truth": draw_segments(photograph, example.truth, explanation.classes),
            "prediction": draw_segments(photograph, example.predicted, explanation.classes),
            "errors": draw_errors(photograph, example),
        }
        urls = {title: _data_url(picture) for title, picture in pictures.items()}
        max_bytes -= sum(map(len, urls.values()))
        if max_bytes < 0:
            return
        unmatched = () if image.outcomes is None else image.outcomes[image.outcomes["iou"] == 0]
        errors = Counter(Kind(one["kind"]) for one in unmatched)
        yield Panels(image.name, image.quality, dict(errors.most_common()), urls)
