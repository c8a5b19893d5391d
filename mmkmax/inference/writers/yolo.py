"""YOLO's segmentation format: a file an image, with one polygon on a line for each segment."""

from collections.abc import Iterator
from pathlib import PurePosixPath

import yaml

from mmkmax.errors import warn_once
from mmkmax.files.panoptic_writer import MODEL_LABELLED
from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.inference.writers.outlines import joined, outlines
from mmkmax.inference.writers.source import Source
from mmkmax.structures import Segments

_HEADING = f"""# {MODEL_LABELLED}.
# For Ultralytics, put the images in `images` beside `labels`, and list `train` and `val` here.
"""
_PARTS = (
    "YOLO has one polygon for an object, so separate parts are joined by lines without width. "
    "`import-dataset` ignores those lines, but Ultralytics draws them"
)
_RENAMED = "YOLO finds labels by their image's name without its suffix, so rename this image"


def text(folder: PredictionFolder, saved: SavedImage, segments: Segments, source: Source) -> str:
    """Make the text of one image's file."""
    path, name = folder.path_of("yolo", saved.stem), saved.image["file_name"]
    if saved.frame is None and saved.stem != str(PurePosixPath(name).with_suffix("")):
        warn_once(f"{source.path}, labelled in {path}", _RENAMED)
    lines, size = [], (saved.image["width"], saved.image["height"])
    digits = len(str(max(size))) + 3  # a thousandth of a pixel
    for label, outline in zip(segments.labels, outlines(segments)):
        if len(outline.parts) > 1:
            warn_once(path, _PARTS)
        shares = (joined(outline.parts) / size).ravel().tolist()
        lines.append(f"{label} {' '.join(f'{share:.{digits}f}' for share in shares)}\n")
    return "".join(lines)


def settings(folder: PredictionFolder) -> Iterator[str]:
    """Yield the text of `data.yaml`."""
    names = dict(enumerate(folder.classes.names))
    stuff = [one.name for one in folder.classes if not one.isthing]  # for `import-dataset`
    yield _HEADING + yaml.safe_dump(dict(names=names, stuff=stuff), allow_unicode=True)
