"""Class masks: a grey PNG for each image, whose values are the labels, and one legend."""

from collections.abc import Iterator

import numpy as np

from mmkmax.files.images import encoded
from mmkmax.files.panoptic_writer import MODEL_LABELLED
from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.files.writing import json_lines
from mmkmax.inference.writers.source import Source
from mmkmax.structures import ClassList, Segments
from mmkmax.structures.segments import look_up


def _void(classes: ClassList) -> np.unsignedinteger:
    """The value of void, in the masks' type: the highest of 8 bits, or of 16 if that is a class."""
    return np.uint8(255) if len(classes) <= 255 else np.uint16(65535)


def png(folder: PredictionFolder, saved: SavedImage, segments: Segments, source: Source) -> bytes:
    """Make the content of one image's file."""
    void = _void(folder.classes)
    values = np.append(void, segments.labels.astype(void.dtype))
    return encoded(look_up(values, segments.ids), ".png")


def legend(folder: PredictionFolder) -> Iterator[str]:
    """Yield the text of the legend.

    It names void too, or a reader would take masks of 0 and 255 for those of two classes.
    """
    names = dict(enumerate(folder.classes.names)) | {int(_void(folder.classes)): "__ignore__"}
    entries = (dict(value=value, name=name) for value, name in names.items())
    return json_lines(dict(description=MODEL_LABELLED, classes=entries))
