"""JSON and other text, in the encodings that editors save it in."""

import json
import logging
import re
from pathlib import Path
from typing import Any

from mmengine.logging import print_log

from mmkmax.compat.collector import collector_paused  # noqa: F401 (a released name)
from mmkmax.errors import InputError

# Whole words outside ASCII, or some UTF-8: either would be garbled as Windows-1252.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")


def _decode(data: bytes, path: str | Path) -> str:
    try:
        return data.decode(json.detect_encoding(data))  # UTF-8, 16 or 32, marked or not
    except UnicodeDecodeError:
        if _NOT_WESTERN.search(data):
            raise InputError(f"{path}: the text's encoding is unknown; save it as UTF-8") from None
        message = f"{path} is not Unicode; reading it as Windows-1252. If wrong, save it as UTF-8."
        print_log(message, "current", logging.WARNING)
        return data.decode("cp1252", "replace")


def read_text(path: str | Path) -> str:
    """Read a text file in UTF-8, 16 or 32, or failing those in Windows-1252."""
    try:
        return _decode(Path(path).read_bytes(), path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_any_json(path: str | Path, **options: Any) -> Any:
    """Read a JSON file, whatever kind of value it holds. `options` go to `json.loads`."""
    text = read_text(path)
    try:
        return json.loads(text, **options)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the JSON is truncated or invalid ({error})") from None


def read_json(path: str | Path, **options: Any) -> dict[str, Any]:
    """Read a file that holds one JSON object."""
    document = read_any_json(path, **options)
    if not isinstance(document, dict):
        raise InputError(f"{path}: the JSON is a {type(document).__name__}, not an object")
    return document
