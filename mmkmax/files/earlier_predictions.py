"""Reading a `predictions.json` that has no journal, as every earlier release left it."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmkmax.errors import InputError
from mmkmax.files.json_text import read_json, read_text
from mmkmax.files.names import is_video


def read_listing(path: Path) -> dict[str, Any]:
    """Read the file, without the last entry of a list if a killed run left that half written."""
    try:
        return read_json(path)
    except InputError:
        lines = read_text(path).splitlines()
        for end in (number for number, line in enumerate(lines) if line.startswith("]")):
            with suppress(ValueError):
                return json.loads("".join(lines[: end - 1]).rstrip(", ") + "".join(lines[end:]))
        raise


def listed_files(document: dict[str, Any]) -> dict[str, str | None]:
    """Give the names of the files that `predict` wrote, each with its fingerprint if it has one."""
    info = document.get("info", {})
    if "files" in info:
        return dict(info["files"])
    images = {image["id"]: image["file_name"] for image in document["images"]}
    names = []
    for entry in document["annotations"]:
        mask, of_video = entry["file_name"], is_video(images[entry["image_id"]].rpartition("#")[0])
        picture = f"{mask.rpartition('/')[0]}.mp4" if of_video else f"{mask[:-4]}.jpg"
        names.append(f"predictions/{mask}")
        if "pictures" not in info:  # the first releases did not say which they had drawn
            names += [f"pictures/{picture}", f"clusters/{picture}"]
    return dict.fromkeys(names) | info.get("pictures", {})
