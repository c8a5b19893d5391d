"""YOLO's segmentation format: a file an image, with one polygon on a line for each segment."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import yaml

from mmkmax.errors import warn_once
from mmkmax.files.panoptic_writer import MODEL_LABELLED
from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.inference.writers.outlines import joined, outlines

FILE = "yolo/data.yaml"
_HEADING = f"""# {MODEL_LABELLED}.
# For Ultralytics, put the images in `images` beside `labels`, and list `train` and `val` here.
"""
_PARTS = (
    "YOLO has one polygon for an object, so separate parts are joined by lines without width. "
    "`import-dataset` ignores those lines, but Ultralytics draws them"
)
_RENAMED = "YOLO finds labels by their image's name without its suffix, so rename this image"


@contextmanager
def writer(folder: PredictionFolder, inputs: Path) -> Iterator[Callable[[SavedImage], None]]:
    def write(saved: SavedImage) -> None:
        path, name = folder.path_of("yolo", saved.stem), saved.image["file_name"]
        if not saved.is_frame and saved.stem != str(PurePosixPath(name).with_suffix("")):
            warn_once(f"{inputs / name}, labelled in {path}", _RENAMED)
        lines, size = [], (saved.image["width"], saved.image["height"])
        digits = len(str(max(size))) + 3  # a thousandth of a pixel
        for label, outline in zip(saved.segments.labels, outlines(saved.segments)):
            if len(outline.parts) > 1:
                warn_once(path, _PARTS)
            shares = (joined(outline.parts) / size).ravel().tolist()
            lines.append(f"{label} {' '.join(f'{share:.{digits}f}' for share in shares)}\n")
        folder.files.write(path, "".join(lines).encode())

    stuff = [one.name for one in folder.classes if not one.isthing]  # for `import-dataset`
    settings = dict(names=dict(enumerate(folder.classes.names)), stuff=stuff)
    text = _HEADING + yaml.safe_dump(settings, allow_unicode=True)
    folder.files.write(folder.path / FILE, text.encode())
    yield write
