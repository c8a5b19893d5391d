"""One image's entries in a COCO panoptic file."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from mmkmax.errors import InputError
from mmkmax.files.masks import read_segments
from mmkmax.files.names import locate
from mmkmax.structures.json_values import as_flag, as_id
from mmkmax.structures.segments import MAX_SEGMENTS, Segments


class ImageRecord(NamedTuple):
    """What an annotation file says of one image: its files, its size and its segments."""

    image_id: int | str
    image_name: str | None  # None where the file has no `images`, as a submission has none
    size: tuple[int, int] | None
    mask_name: str  # empty for an image with no annotation
    segment_ids: tuple[int, ...]
    labels: tuple[int, ...]
    crowd: tuple[bool, ...]
    ignored_ids: tuple[int, ...] = ()

    def read(self, folder: str | Path) -> Segments:
        """Read the image's segments, among which any ignored regions have the label `IGNORED`."""
        path = self.locate_mask(folder)
        return read_segments(path, self.segment_ids, self.labels, self.crowd, self.ignored_ids)

    def locate_mask(self, folder: str | Path) -> str:
        """Find the mask by the annotation's name for it, or else by the image's."""
        try:
            return locate(str(folder), self.mask_name)
        except InputError:
            with suppress(InputError):
                return locate(str(folder), _mask_name_of(self.image_name or self.mask_name))
            raise


def file_name_in(entry: Mapping[str, Any]) -> str:
    """Read and check an entry's `file_name`, with slashes for any backslashes."""
    name = entry["file_name"]
    if not isinstance(name, str) or not name or "\0" in name:
        raise ValueError(f"{name!r} is not a file name")
    return name.replace("\\", "/")


def mask_name_in(entry: Mapping[str, Any], image_name: str | None) -> str:
    """Read the name of an annotation's mask, or derive it from the image's.

    MMDetection never reads this field, so files made for it may lack it or name the image.
    """
    if image_name and not entry.get("file_name"):
        return _mask_name_of(image_name)
    name = file_name_in(entry)
    return _mask_name_of(name) if name.lower().endswith((".jpg", ".jpeg")) else name


def _mask_name_of(image_name: str) -> str:
    if ".jpg" in image_name:
        return image_name.replace(".jpg", ".png")  # every time it occurs, as in MMDetection
    return str(PurePosixPath(image_name).with_suffix(".png"))


def whole_number(value: Any) -> int:
    """Read an integer that may be written as 7, 7.0 or "7"."""
    return int(as_id(value))


def segments_in(
    entries: list[dict[str, Any]], labels: Mapping[Any, int], names: Mapping[Any, str]
) -> tuple[tuple[int, ...], tuple[int, ...], tuple[bool, ...]]:
    """Read and check a `segments_info` list as its ids, labels and crowd flags."""
    ids = tuple(whole_number(entry["id"]) for entry in entries)
    if len(ids) > MAX_SEGMENTS:
        raise ValueError(f"{len(ids)} segments are more than the limit of {MAX_SEGMENTS}")
    if len(set(ids)) < len(ids):
        raise ValueError(f"the segment id {Counter(ids).most_common(1)[0][0]} is duplicated")
    if 0 in ids:
        raise ValueError("a segment has the id 0, which means void")
    categories = [as_id(entry["category_id"]) for entry in entries]
    for category in categories:
        if category not in labels:
            raise ValueError(
                f"the category {names[category]!r} is not in the class list"
                if category in names
                else f"the category id {category!r} is unknown"
            )
    crowd = tuple(bool(flag) and as_flag(flag) for flag in (e.get("iscrowd") for e in entries))
    return ids, tuple(labels[category] for category in categories), crowd
