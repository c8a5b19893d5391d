"""The files of a saved model, in a folder or on the Hub. docs/sharing.md gives the format."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import safetensors.torch
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.files.hub import fetch, is_on_hub
from mmkmax.files.json_text import read_json
from mmkmax.files.writing import PARTIAL_SUFFIX, flush_to_disk
from mmkmax.structures import ClassList

WEIGHTS, CARD, SETTINGS = "model.safetensors", "README.md", "config.json"
_FILES = WEIGHTS, CARD, SETTINGS  # in the order of writing: it is no model until the last
_FORMAT, _VERSION = "mmkmax-model", 1


def is_saved_model(source: object) -> bool:
    """Whether `source` is a saved model's folder, Hub address, weights file or settings file."""
    path = Path(str(source))
    try:
        if path.name in (SETTINGS, WEIGHTS) and path.is_file():
            return (path.parent / WEIGHTS).exists()
        return is_on_hub(source) or (path / SETTINGS).exists() or (path / WEIGHTS).exists()
    except OSError:  # such as a URL that is too long for a path
        return False


class SavedModel:
    """A saved model in a folder or on the Hub.

    Opening one reads its `settings` alone. `location` names the same files from anywhere.
    """

    def __init__(self, source: str | Path) -> None:
        self.name = str(Path(source).parent if Path(source).is_file() else source)
        self.location = self.name if is_on_hub(source) else str(Path(self.name).absolute())
        self.settings = settings = read_json(self._file(SETTINGS))
        if settings.get("format") != _FORMAT:
            raise InputError(f"{self.name}: its {SETTINGS} is not one that `save-model` wrote")
        if (version := settings.get("format_version")) != _VERSION:
            raise InputError(
                f"{self.name}: its {SETTINGS} has format {version!r}, and this mmkmax reads "
                f"format {_VERSION}; upgrade mmkmax"
            )
        if settings.get("checksum") != checksum(settings):
            raise InputError(
                f"{self.name}: its {SETTINGS} was edited or damaged after saving. To change a "
                "setting, give the original and `--cfg-options` to `mmkmax save-model`"
            )

    def classes(self) -> ClassList:
        entries = self.settings.get("classes")
        source = f"{self.name}: its {SETTINGS}"
        return ClassList.from_entries(entries if isinstance(entries, list) else (), source)

    def weights(self) -> dict[str, Tensor]:
        """Read the state dict, after checking it against the settings' checksum."""
        content = self._file(WEIGHTS).read_bytes()
        if hashlib.sha256(content).hexdigest() != self.settings.get("weights_sha256"):
            cause = f"is damaged, or is not the one that was saved with its {SETTINGS}"
            if content.startswith(b"version https://git-lfs"):
                cause = "is only a pointer to the weights; run `git lfs pull`"
            raise InputError(f"{self.name}: its {WEIGHTS} {cause}")
        try:
            return safetensors.torch.load(content)
        except (safetensors.SafetensorError, KeyError) as error:
            raise InputError(f"{self.name}: its {WEIGHTS} is unusable ({error})") from None

    def _file(self, name: str) -> Path:
        if is_on_hub(self.location):
            path, self.location = fetch(self.location, name)
            return path
        folder = Path(self.location).resolve()
        if not (folder / name).is_file():
            raise InputError(f"{self.name}: it has no {name}, so it is not a whole saved model")
        homes = [folder]
        if folder.parent.name == "snapshots":  # the Hub's cache: a model's own blobs, or shared
            homes += [parent / "blobs" for parent in folder.parents[1:3]]
        if not any((folder / name).resolve().is_relative_to(home) for home in homes):
            raise InputError(f"{self.name}: its {name} is a link that leads out of the folder")
        return folder / name


def checksum(settings: Mapping[str, Any]) -> str:
    """Hash the settings' values, so that neither spacing nor Git's line endings matter."""
    values = {key: value for key, value in settings.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def require_room(folder: Path) -> None:
    """Refuse a place where a model cannot be saved, or where saving would replace a file."""
    if is_on_hub(folder):
        raise InputError(f"{folder}: save to a folder, and then send it with `hf upload`")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file, and a saved model is a folder")
    if taken := [name for name in _FILES if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder}: it already has {' and '.join(taken)}, which would be lost; "
            "choose another folder"
        )


def write_saved_model(
    folder: Path, settings: Mapping[str, Any], weights: dict[str, Tensor], card: str
) -> None:
    """Write a model's three files. A new folder appears in one step, and nothing is replaced."""
    content = safetensors.torch.save(weights, metadata=dict(format="pt"))
    settings = dict(format=_FORMAT, format_version=_VERSION, **settings)
    settings["weights_sha256"] = hashlib.sha256(content).hexdigest()
    text = json.dumps(settings | dict(checksum=checksum(settings)), indent=1) + "\n"

    folder = folder.resolve()
    home = folder if folder.is_dir() else folder.parent  # on the same file system
    home.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(PARTIAL_SUFFIX, ".", home) as temporary:
        staged = Path(temporary, "model")  # only its owner can open the temporary folder itself
        staged.mkdir()
        for name, data in zip(_FILES, (content, card.encode(), text.encode())):
            (staged / name).write_bytes(data)
            flush_to_disk(staged / name)
        require_room(folder)
        if folder.is_dir():
            for name in _FILES:
                (staged / name).rename(folder / name)
        else:
            staged.rename(folder)
