"""The inferencer's results: dicts that show themselves in a notebook, and convert to JSON."""

import io
import json
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from PIL import Image
from pycocotools import mask as rle

from mmkmax.errors import InputError
from mmkmax.structures import ClassList, Segments
from mmkmax.visualization.overlay import draw_segments

_MOST_SHOWN, _LARGEST = 8, (1024, 1024)


class Prediction(dict[str, Any]):
    """One image's `img_path`, `segment_ids` and `segments`."""

    _classes: ClassList
    _read: Callable[[], np.ndarray] | None = None  # gives the image, in RGB

    def to_json(self) -> str:
        """Give JSON text, in which each segment's mask is COCO's run-length `segmentation`."""
        return json.dumps(self._plain())

    def _plain(self) -> dict[str, Any]:
        ids, segments = np.asfortranarray(self["segment_ids"]), []
        for segment in self["segments"]:
            code = rle.encode((ids == segment["id"]).view(np.uint8))
            segments.append(dict(segment, segmentation=dict(code, counts=code["counts"].decode())))
        height, width = ids.shape
        return dict(img_path=self["img_path"], height=height, width=width, segments=segments)

    def picture(self) -> Image.Image:
        """Draw the segments over their image, or over grey if that is no longer at hand."""
        ids, segments = self["segment_ids"], self["segments"]
        image = np.full((*ids.shape, 3), 150, np.uint8)
        with suppress(InputError):
            if self._read and (own := np.asarray(self._read())).shape == image.shape:
                image = own
        numbers = np.zeros(ids.max() + 1, np.int16)  # a user may have dropped some segments
        numbers[[one["id"] for one in segments]] = np.arange(len(segments)) + 1
        labels = np.array([one["label"] for one in segments], np.int64)
        drawn = Segments(numbers[ids], labels, np.zeros(len(labels), bool))
        scores = [one["score"] for one in segments]
        return Image.fromarray(draw_segments(image, drawn, self._classes, scores))

    def _repr_jpeg_(self) -> bytes:
        picture, file = self.picture(), io.BytesIO()
        picture.thumbnail(_LARGEST)
        picture.save(file, "JPEG", quality=90)
        return file.getvalue()

    def _repr_html_(self) -> str:
        return f'<img src="data:image/jpeg;base64,{b64encode(self._repr_jpeg_()).decode()}">'

    def __getstate__(self) -> dict[str, Any]:
        """Leave out an image that has no file, which would make a pickle several times as large."""
        return dict(vars(self), _read=self._read if self["img_path"] else None)


class InferenceResults(dict[str, Any]):
    """A call's `predictions` and `visualization`."""

    def to_json(self) -> str:
        """Give the JSON text of a list of the predictions."""
        if not all(isinstance(one, Prediction) for one in self["predictions"]):
            raise InputError("data samples have no JSON; leave out `return_datasamples`")
        return json.dumps([one._plain() for one in self["predictions"]])

    def _repr_html_(self) -> str | None:
        own = [one for one in self["predictions"] if isinstance(one, Prediction)]
        more = [f"<p>and {len(own) - _MOST_SHOWN:,} more</p>"] if len(own) > _MOST_SHOWN else []
        return " ".join([*(one._repr_html_() for one in own[:_MOST_SHOWN]), *more]) or None
