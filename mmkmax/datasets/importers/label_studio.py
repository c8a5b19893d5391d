"""The polygons that Label Studio's COCO export misplaces on a turned photograph.

Its editor keeps percentages of the picture as a browser shows it, which is upright. Its export
multiplies a polygon's percentages by the stored width and height, and a box's by the upright ones.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PIL.ExifTags import Base

from mmkmax.errors import InputError
from mmkmax.files.images import open_image
from mmkmax.structures.sizes import Size


def is_export(path: Path, document: Mapping[str, Any]) -> bool:
    """Whether Label Studio wrote a COCO file, by its `info` or failing that by its name."""
    info = document.get("info")
    contributor = info.get("contributor") if isinstance(info, dict) else None
    return contributor == "Label Studio" or (not contributor and path.name == "result.json")


def has_swapped_sides(path: Path, image: Path, stated: Size | None, exif: str) -> bool:
    """Whether the export at `path` scaled an image's polygons by each other's sides."""
    if image.suffix.lower() in (".tif", ".tiff"):  # which Pillow gives its upright size
        return False
    with open_image(image) as picture:
        orientation = picture.getexif().get(Base.Orientation) if "exif" in picture.info else 1
        stored = picture.height, picture.width
    if exif == "ignore" and orientation in range(2, 9):
        raise InputError(
            f"{path}: Label Studio showed {image.name} upright, so leave out `--exif ignore`. If "
            "another tool wrote this file, name that as the `contributor` in its `info`"
        )
    return orientation in range(5, 9) and stated == stored
