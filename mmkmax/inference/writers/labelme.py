"""LabelMe's format: a file an image, with a polygon for each part of a segment."""

import json
import os
from pathlib import Path

from mmkmax.files.panoptic_writer import MODEL_LABELLED
from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.inference.writers.outlines import outlines
from mmkmax.inference.writers.source import Source
from mmkmax.structures import Segments


def text(folder: PredictionFolder, saved: SavedImage, segments: Segments, source: Source) -> str:
    """Make the text of one image's file."""
    shapes = [
        dict(
            label=folder.classes[label].name,
            points=part.tolist(),
            group_id=number if len(outline.parts) > 1 else None,
            description=f"score {info['score']}",
            shape_type="polygon",
            flags={},
        )
        for number, (info, label, outline) in enumerate(
            zip(saved.infos, segments.labels, outlines(segments)), 1
        )
        for part in outline.parts
    ]
    document = dict(
        version="5.4.1",
        flags={},
        shapes=shapes,
        imagePath=_relative(source.path, folder.path_of("labelme", saved.stem).parent.resolve()),
        imageData=None,
        imageHeight=saved.image["height"],
        imageWidth=saved.image["width"],
        # LabelMe keeps keys that it does not know, and `import-dataset` reads the last.
        description=MODEL_LABELLED,
        stuff=[one.name for one in folder.classes if not one.isthing],
    )
    return json.dumps(document)


def _relative(path: Path, start: Path) -> str:
    """Express a path relative to a folder, unless they are on different drives of Windows."""
    return Path(os.path.relpath(path, start) if path.drive == start.drive else path).as_posix()
