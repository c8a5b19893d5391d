"""Drawn scenes with exact labels: overlapping shapes on textured sky, grass and sand."""

from pathlib import Path

import cv2
import numpy as np

from mmkmax.files.images import write_image
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.structures import ClassList, Segments

_STUFF = dict(sky=(120, 175, 235), grass=(75, 140, 60), sand=(205, 180, 125))
_THINGS = dict(ball=(230, 60, 60), box=(250, 200, 30), star=(170, 70, 220))
CLASSES = ClassList.from_entries(
    [
        dict(name=name, isthing=name in _THINGS, color=rgb)
        for name, rgb in (_STUFF | _THINGS).items()
    ],
    "scenes",
)
_GRAIN = dict(sky=(6, 4), grass=(20, 120), sand=(70, 90))  # noise cells down and across
_RADII = dict(ball=[1.0] * 40, box=[1.15] * 4, star=[1.3, 0.62] * 5)  # at even angles


def _noise(rng: np.random.Generator, cells: tuple[int, int], size: tuple[int, int]) -> np.ndarray:
    return cv2.resize(rng.normal(size=cells), size[::-1], interpolation=cv2.INTER_CUBIC)[..., None]


def draw_scene(rng: np.random.Generator, size: tuple[int, int]) -> tuple[np.ndarray, Segments]:
    """Draw a random RGB image and its segments. Colours vary around each class's own."""
    height, width = size
    y, x = np.mgrid[:height, :width] / np.array(size)[:, None, None]
    horizon = rng.uniform(0.25, 0.5) + 0.06 * np.sin(x * rng.uniform(3, 9) + rng.uniform(0, 6))
    shore = rng.uniform(0.65, 0.85) + rng.uniform(-0.3, 0.3) * (x - 0.5)
    ids = np.where(y < horizon, 1, np.where(y < shore, 2, 3)).astype(np.int16)
    image, labels = np.zeros((height, width, 3)), [0, 1, 2]
    for label, (name, rgb) in enumerate(_STUFF.items()):
        texture = rgb + rng.normal(0, 10, 3) + 14 * _noise(rng, _GRAIN[name], size)
        image[ids == label + 1] = texture[ids == label + 1]

    kinds = rng.choice(list(_THINGS), rng.integers(2, 5))
    for kind in (kinds[0], *kinds):  # one class always comes twice
        radius = rng.uniform(0.12, 0.2) * min(size)
        center = rng.uniform(0.12, 0.88, 2) * (width, height)
        angles = rng.uniform(0, 6.3) + np.linspace(0, 2 * np.pi, len(_RADII[kind]), endpoint=False)
        corners = center + radius * (np.stack([np.cos(angles), np.sin(angles)]) * _RADII[kind]).T
        mask = cv2.fillPoly(np.zeros(size, np.uint8), [corners.round().astype(np.int32)], (1,))
        # Darker towards the rim, so that overlapping shapes of one colour stay apart.
        rim = np.minimum(cv2.distanceTransform(mask, cv2.DIST_L2, 3) / (0.3 * radius), 1)
        paint = (_THINGS[kind] + rng.normal(0, 25, 3)) * (0.6 + 0.4 * rim[..., None])
        labels.append(CLASSES.names.index(kind))
        image[mask > 0], ids[mask > 0] = paint[mask > 0], len(labels)

    segments = Segments(ids, np.array(labels), np.zeros(len(labels), bool))
    image += rng.normal(0, 3, image.shape)
    return image.clip(0, 255).astype(np.uint8), segments.keep(segments.areas() > 0)


def write_scenes(
    folder: Path, split: str, count: int, seed: int, size: tuple[int, int] = (129, 193)
) -> tuple[Path, Path, Path]:
    """Write a split, and return its JSON file, image folder and mask folder."""
    rng = np.random.default_rng(seed)
    writer, images = PanopticWriter(folder / f"{split}.json", CLASSES), folder / f"{split}_images"
    entries = []
    for index in range(count):
        image, segments = draw_scene(rng, size)
        write_image(images / f"{index:04}.png", image)
        entries.append(writer.write_mask(index, f"{index:04}.png", f"{index:04}", segments))
    writer.write_json(entries)
    return writer.json_path, images, writer.mask_folder
