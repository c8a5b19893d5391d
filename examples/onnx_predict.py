"""From an image to its segments, with ONNX Runtime and Pillow, and `mmkmax export --whole`."""

import argparse
import json
import warnings
from typing import Any

import numpy as np
import onnxruntime
from PIL import Image, ImageOps


def predict(model_path: str, image_path: str) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """A map of segment ids, in which 0 is void, and the segments."""
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3  # or it warns of each constant that it cannot fold
    session = onnxruntime.InferenceSession(model_path, options)
    settings = json.loads(session.get_modelmeta().custom_metadata_map["mmkmax"])
    if session.get_inputs()[0].type != "tensor(uint8)":  # without --whole, mmkmax does the rest
        from mmkmax.apis import KMaXInferencer

        (result,) = KMaXInferencer(model_path, device="cpu")(image_path)["predictions"]
        return result["segment_ids"], result["segments"]

    def run(pixels: np.ndarray) -> Any:
        return session.run(None, dict(image=pixels))

    masked = read_image(image_path, settings)
    image = np.ascontiguousarray(masked)
    if settings.get("zoom", 1) == 1:
        ids, labels, scores, areas = run(image)
    else:
        from onnx_tiles import in_tiles

        ids, labels, scores, areas = in_tiles(run, image, settings)
    if np.ma.is_masked(masked):  # number the segments that are left outside the void
        ids = np.where(np.ma.getmaskarray(masked)[..., 0], 0, ids)
        counts = np.bincount(ids.ravel(), minlength=len(labels) + 1)[1:]
        labels, scores, areas = labels[counts > 0], scores[counts > 0], counts[counts > 0]
        ids = np.append(0, np.cumsum(counts > 0))[ids]
    return ids, [
        dict(id=number, name=settings["classes"][label]["name"], score=float(score), area=int(area))
        for number, (label, score, area) in enumerate(zip(labels, scores, areas), 1)
    ]


def read_image(path: str, settings: dict[str, Any]) -> np.ndarray:
    """RGB bytes, made as in training. Pixels with no data are masked."""
    samples, nodata = read_tiff(path) or (read_with_pillow(path, settings), None)
    count = samples.shape[2]
    if count not in (1, 3) and not settings.get("bands"):
        warnings.warn(f"{path}: not all of its {count} bands are read", stacklevel=2)
    bands = settings.get("bands") or ([1, 2, 3] if count >= 3 else [1, 1, 1])
    if max(bands) > count:
        raise ValueError(f"{path}: it has {count} band(s), but the model takes band {max(bands)}")
    samples = samples[..., np.subtract(bands, 1)]
    void = ~np.isfinite(samples).all(2) | (samples == float(nodata or "nan")).all(2)
    if samples.dtype != np.uint8:
        valid, ends = samples[~void].astype(np.float32), settings.get("value_range")
        low, high = (valid.min(), valid.max()) if ends == "own" else ends or (0, 65535)
        samples = np.zeros(samples.shape, np.uint8)
        samples[~void] = ((valid - low) * (255 / ((high - low) or 1))).round().clip(0, 255)
    return np.ma.masked_array(samples, np.dstack([void] * 3))


def read_tiff(path: str) -> tuple[np.ndarray, str | None] | None:
    """A TIFF's (H, W, bands) samples and its nodata value. None leaves the file to Pillow."""
    if not path.lower().endswith((".tif", ".tiff")):
        return None
    import tifffile  # with imagecodecs, for compressed files

    with tifffile.TiffFile(path) as file:
        page, series = file.pages.first, file.series[0]
        is_plain = page.photometric in (1, 2) and page.tags.valueof("Orientation", 1) == 1
        if not is_plain or page.bitspersample < 8:  # grey or RGB, and upright
            return None
        if series.axes not in ("YX", "YXS", "SYX", "CYX"):
            raise ValueError(f"{path}: it is a stack with the axes {series.axes}")
        samples = np.atleast_3d(series.asarray())
        samples = samples if series.axes[0] == "Y" else np.moveaxis(samples, 0, 2)
        return samples, page.tags.valueof("GDAL_NODATA")


def read_with_pillow(path: str, settings: dict[str, Any]) -> np.ndarray:
    """(H, W, bands) samples. Pillow reads more than 8 bits only in grey images."""
    image: Any = Image.open(path)
    if settings.get("value_range") and ";16" in str(image.tile) and len(image.getbands()) > 1:
        raise ValueError(f"{path}: read 16-bit colours with another library, such as OpenCV")
    if settings.get("exif") != "ignore":
        image = ImageOps.exif_transpose(image)
    is_plain = image.mode.startswith(("I", "F", "RGB")) or image.mode == "L"
    return np.atleast_3d(image if is_plain else image.convert("RGB"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="from `mmkmax export`")
    parser.add_argument("image")
    args = parser.parse_args()
    for found in predict(args.model, args.image)[1]:
        print(json.dumps(found))
