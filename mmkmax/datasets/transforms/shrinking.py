"""Large photographs are decoded once, and kept on disk no larger than training needs them.

Decoding 12 megapixels and their mask takes as long as a small model's whole step.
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
from mmkmax.datasets.transforms.loading import LoadImageFromFile, LoadPanopticLabels, Results
from mmkmax.files.caches import ArrayCache, cache_folder
from mmkmax.structures import Segments
from mmkmax.structures.resizing import nearest_window
from mmkmax.structures.sizes import Size

_LARGE = 2_000_000  # pixels
_MARGIN = 1.25  # over the largest size that a crop takes, so that labels keep their edges
_BYTES_PER_PIXEL = 5  # of the image and its segment ids
_LEAST_SHARE = 0.5  # of the dataset that the cache must hold, or it would mostly be written
_FIELDS = "image", "ids", "labels", "crowd", "full_shape"
_NOT_OF_CONTENT = "dataset", "sample_idx", "img_id", "scale_range_factor"


def cache_large_images(steps: list[Any]) -> None:
    """Put `LoadShrunkImage` first in a training pipeline that opens by loading and cropping."""
    is_usual = [*map(type, steps[:3])] == [LoadImageFromFile, LoadPanopticLabels, ScaleJitterCrop]
    if is_usual and steps[2].cache_gb:
        steps[0] = LoadShrunkImage(*steps[:3])


class LoadShrunkImage(BaseTransform):
    """Loads an image. A large one comes with its `segments`, both shrunk and from the cache."""

    def __init__(
        self, load_image: LoadImageFromFile, load_labels: LoadPanopticLabels, crop: ScaleJitterCrop
    ) -> None:
        self.load_image, self.load_labels, self.crop = load_image, load_labels, crop
        self.cache = ArrayCache(cache_folder() / "images", 1e9 * crop.cache_gb)

    def transform(self, results: Results) -> Results:
        if not self._is_worth_keeping(results):
            return self.load_image(results)
        kept = self.cache.get(self._key(results), lambda: self._loaded(dict(results)))
        image, ids, labels, crowd, shape = (np.asarray(kept[name]) for name in _FIELDS)
        results.update(img=image, img_shape=ids.shape)
        results["ori_shape"] = results["shrunk_from"] = tuple(shape.tolist())
        results["segments"] = Segments(ids, labels.copy(), crowd.copy())
        return results

    def _is_worth_keeping(self, results: Results) -> bool:
        shape = results.get("height", 0), results.get("width", 0)
        if math.prod(shape) <= _LARGE or not {"dataset", "mask_path"} <= results.keys():
            return False
        needed = _BYTES_PER_PIXEL * math.prod(self._size(shape, results)) * len(results["dataset"])
        return _LEAST_SHARE * needed <= self.cache.most_bytes

    def _size(self, shape: Size, results: Results) -> Size:
        """The size at which an image of this shape is kept."""
        scale = max(1, *self.crop.scale_range) * max(1, results.get("scale_range_factor", 1))
        return min(shape, self.crop.fitted(shape, _MARGIN * scale))

    def _key(self, results: Results) -> str:
        """Hash the files' state, every setting that reads them, and the kept size."""
        settings = {key: value for key, value in results.items() if key not in _NOT_OF_CONTENT}
        paths = [Path(results[key]).resolve() for key in ("img_path", "mask_path")]
        files = [(path, path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
        size = self._size((results["height"], results["width"]), results)
        text = json.dumps([_readers_digest(), settings, files, size], default=_as_json)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def _loaded(self, results: Results) -> np.ndarray:
        """The image and its labels, as one record that the cache can keep."""
        results = self.load_labels(self.load_image(results))
        image, segments, shape = results["img"], results["segments"], results["ori_shape"]
        if (size := self._size(shape, results)) != shape:
            # Lanczos' filter adds no blur to that of the crop's own resize.
            lanczos = Image.Resampling.LANCZOS
            image = np.asarray(Image.fromarray(image).resize(size[::-1], lanczos, reducing_gap=2))
        ids = nearest_window(segments.ids, size, (0, 0), size)
        parts = image, ids, segments.labels, segments.crowd, np.array(shape)
        fields = [(name, part.dtype, part.shape) for name, part in zip(_FIELDS, parts)]
        return np.array(parts, np.dtype(fields, align=True))


@cache
def _readers_digest() -> str:
    """A hash of the code that reads images and masks, so that an upgrade leaves no stale copy."""
    here = Path(__file__)
    paths = *sorted(here.parents[2].glob("files/*.py")), here.with_name("loading.py"), here
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest()


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else repr(value)
