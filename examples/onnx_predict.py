"""From an image to its segments, with ONNX Runtime and Pillow, and `mmkmax export --whole`."""

import argparse
import json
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

    image = np.asarray(read_image(image_path, settings))
    if settings.get("zoom", 1) == 1:
        ids, labels, scores, areas = run(image)
    else:
        from onnx_tiles import in_tiles

        ids, labels, scores, areas = in_tiles(run, image, settings)
    return ids, [
        dict(id=number, name=settings["classes"][label]["name"], score=float(score), area=int(area))
        for number, (label, score, area) in enumerate(zip(labels, scores, areas), 1)
    ]


def read_image(path: str, settings: dict[str, Any]) -> Image.Image:
    """RGB bytes, made as in training. Pillow reads more than 8 bits only in grey images."""
    image: Image.Image = Image.open(path)
    ends = settings.get("value_range")
    if ends and ";16" in str(image.tile) and len(image.getbands()) > 1:  # type: ignore[attr-defined]
        raise ValueError(f"{path}: read 16-bit colours with another library, such as OpenCV")
    if settings.get("exif") != "ignore":
        image = ImageOps.exif_transpose(image)
    if image.mode.startswith(("I", "F")):
        samples = np.asarray(image, np.float32)
        low, high = (samples.min(), samples.max()) if ends == "own" else ends or (0, 65535)
        levels = (samples - low) * (255 / ((high - low) or 1))
        image = Image.fromarray(levels.round().clip(0, 255).astype(np.uint8))
    return image.convert("RGB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="from `mmkmax export`")
    parser.add_argument("image")
    args = parser.parse_args()
    for found in predict(args.model, args.image)[1]:
        print(json.dumps(found))
