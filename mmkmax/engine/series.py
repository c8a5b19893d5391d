"""Runs that belong together, as seeds or folds do, and that one command continues after a kill."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mmkmax.errors import InputError
from mmkmax.files.checkpoints import latest_checkpoint
from mmkmax.files.json_text import read_json
from mmkmax.files.writing import write_json


def record_recipe(
    path: Path, runs: Iterable[Path], fingerprint: str, settings: Mapping[str, Any], advice: str
) -> None:
    """Write down how a folder's runs are made, or refuse to add to runs that were made otherwise.

    Args:
        path: The record's JSON file.
        runs: The folders of any earlier runs.
        fingerprint: A hash of their config.
        settings: What else they must share. One that is off may be None or False.
        advice: What to tell the user, after a refusal.
    """
    record = {key: one or None for key, one in dict(fingerprint=fingerprint, **settings).items()}
    if path.exists():
        if "fingerprint" not in (earlier := read_json(path)):
            raise InputError(f"{path}: this is not our record of the folder's runs; {advice}")
        changed = [key for key in record if record[key] != earlier.get(key)]
        if changed and any(map(latest_checkpoint, runs)):
            names = ", ".join("config or data" if key == "fingerprint" else key for key in changed)
            raise InputError(f"{path.parent}: its runs differ from this one in {names}; {advice}")
    write_json(path, record, indent=1)
