"""Training images are decoded once and kept on disk, large ones no larger than training needs.

Decoding takes a tenth of a small model's step, and for 12 megapixels as long as the whole step.
"""

import hashlib
import json
import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mmcv.transforms import BaseTransform
from PIL import Image

from mmkmax.datasets.transforms.geometry import ScaleJitterCrop
from mmkmax.datasets.transforms.loading import (
    LOADING_KEYS,
    LoadImageFromFile,
    LoadPanopticLabels,
    Results,
)
from mmkmax.errors import warn_once
from mmkmax.files.caches import ArrayCache, cache_folder
from mmkmax.structures import Segments
from mmkmax.structures.contexts import digest_of
from mmkmax.structures.promise import Promise
from mmkmax.structures.resizing import nearest_window
from mmkmax.structures.sizes import Size

_LARGE = 2_000_000  # pixels, above which an image is shrunk
_MARGIN = 1.25  # over the largest size that a crop takes, so that labels keep their edges
_BYTES_PER_PIXEL = 5  # of the image and its segment ids
# The most that a dataset may need, in caches. With more, large images would mostly be written and
# not read. Small ones gain less, so they must leave room for other datasets.
_MOST_IF_LARGE, _MOST_IF_SMALL = 2, 0.5
_LEAST_PIXELS = 200 * 200  # that a small image counts for, since each file costs a worker memory
_SPARE_BYTES = 2e9  # of the disk, for checkpoints


def cache_images(steps: list[Any]) -> None:
    """Put `LoadCachedImage` first in a training pipeline that opens by loading and cropping."""
    is_usual = [*map(type, steps[:3])] == [LoadImageFromFile, LoadPanopticLabels, ScaleJitterCrop]
    if is_usual and steps[2].cache_gb:
        steps[0] = LoadCachedImage(*steps[:3])


class LoadCachedImage(BaseTransform):
    """Loads an image. If it is worth keeping, it comes from the cache with its `segments`."""

    def __init__(
        self, load_image: LoadImageFromFile, load_labels: LoadPanopticLabels, crop: ScaleJitterCrop
    ) -> None:
        self.load_image, self.load_labels, self.crop = load_image, load_labels, crop
        self.cache = ArrayCache(cache_folder() / "images", 1e9 * crop.cache_gb, _SPARE_BYTES)

    def transform(self, results: Results) -> Results:
        if not (self._is_worth_keeping(results) and (key := self._key(results))):
            return self.load_image(results)
        kept = self.cache.get(key, lambda: self._loaded(results))
        for doubt in json.loads(kept["doubts"].item()):
            results.get("on_doubt", warn_once)(*doubt)
        results.update(img=kept["image"], img_shape=kept["ids"].shape)
        results.update(img_digest=kept["digest"].tobytes(), cache_uses=self.cache.take_uses())
        results["ori_shape"] = results["shrunk_from"] = tuple(kept["full_shape"].tolist())
        results["segments"] = Segments(kept["ids"], kept["labels"].copy(), kept["crowd"].copy())
        if kept["void"].size:
            results["void"] = kept["void"].copy()
        return results

    def _is_worth_keeping(self, results: Results) -> bool:
        if not {"dataset", "mask_path", "height", "width"} <= results.keys():
            return False
        size = self._size((results["height"], results["width"]), results)
        room = self.cache.most_bytes / _BYTES_PER_PIXEL / len(results["dataset"])  # for each image
        if _is_large(results):
            return math.prod(size) <= _MOST_IF_LARGE * room
        return max(math.prod(size), _LEAST_PIXELS) <= _MOST_IF_SMALL * room

    def _size(self, shape: Size, results: Results) -> Size:
        """The size at which an image of this shape is kept."""
        if not _is_large(results):
            return shape
        scale = max(1, *self.crop.scale_range) * max(1, results.get("scale_range_factor", 1))
        return min(shape, self.crop.fitted(shape, _MARGIN * scale))

    def _key(self, results: Results) -> str | None:
        """Hash the files' state, every setting that reads them, and the kept size."""
        paths = [Path(results[key]).absolute() for key in ("img_path", "mask_path")]
        try:
            facts = [path.stat() for path in paths]
        except OSError:  # loading reports it
            return None
        files = [(one.st_size, one.st_mtime_ns, one.st_ctime_ns) for one in facts]
        size = self._size((results["height"], results["width"]), results)
        text = json.dumps(
            [_readers_digest(), _settings(results), paths, files, size], default=_as_json
        )
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def _loaded(self, results: Results) -> np.ndarray:
        """The image, its labels and the doubts about them, as a record that the cache can keep."""
        doubts: list[tuple[object, str]] = []
        loaded = _settings(results) | dict(on_doubt=lambda *doubt: doubts.append(doubt))
        loaded = self.load_labels(self.load_image(loaded))
        image, segments, shape = loaded["img"], loaded["segments"], loaded["ori_shape"]
        if (size := self._size(shape, results)) != shape:
            # Lanczos' filter adds no blur to that of the crop's own resize.
            lanczos = Image.Resampling.LANCZOS
            image = np.asarray(Image.fromarray(image).resize(size[::-1], lanczos, reducing_gap=2))
            segments = segments.with_ids(nearest_window(segments.ids, size, (0, 0), size))
            loaded.pop("void", None)  # the labels have it
        return _record(
            image=image,
            **vars(segments),
            void=loaded.get("void", np.zeros(0, bool)),
            full_shape=np.array(shape),
            digest=np.frombuffer(digest_of(image), np.uint8),
            doubts=np.array(json.dumps(doubts, default=str)),
        )


def _settings(results: Results) -> Results:
    return {key: results[key] for key in LOADING_KEYS if key in results}


def _is_large(results: Results) -> bool:
    return results["height"] * results["width"] > _LARGE


def _record(**parts: np.ndarray) -> np.ndarray:
    fields = [(name, part.dtype, part.shape) for name, part in parts.items()]
    record = np.zeros((), np.dtype(fields, align=True))
    for name, part in parts.items():
        record[name] = part
    return record


@cache
def _readers_digest() -> str:
    """A hash of the code that reads images and masks, so that an upgrade leaves no stale copy."""
    here = Path(__file__)
    shared = (
        path for name in ("files", "structures") for path in here.parents[2].glob(f"{name}/*.py")
    )
    paths = *sorted(shared), here.with_name("loading.py"), here
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest()


def _as_json(value: Any) -> Any:
    if isinstance(value, Promise):
        return vars(value)
    return value.tolist() if isinstance(value, np.ndarray) else repr(value)
