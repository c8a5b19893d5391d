"""Replacing an earlier import, and nothing that a user added to it or changed in it."""

import hashlib
import re
import shutil
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mmkmax.datasets.data_folder import RECORD, own_paths, record_of, replacing_splits, splits_in
from mmkmax.errors import InputError
from mmkmax.files.json_text import read_json
from mmkmax.files.writing import write_json

# What file managers and viewers leave in a folder that they show, hidden files among them.
_CLUTTER = re.compile(
    r"\..*|(eh)?thumbs(_vista)?\.db|desktop\.ini|icon\r|@eadir|__macosx"
    r"|.*(zone\.identifier|\.aux\.xml|\.ovr)",
    re.IGNORECASE,
)
_FOREIGN = "importing would replace this, which no import wrote"
_CHANGED = "importing would replace this, which was changed since the last import"
_ADVICE = "move it away, or choose another --out"


@contextmanager
def new_data_folder(folder: Path, record: dict[str, Any]) -> Iterator[Path]:
    """Yield a place to write splits, which then replace those of `folder`, with this record."""
    with replacing_splits(folder) as staging:
        _check_replaceable(folder)
        yield staging
        write_json(staging / RECORD, record | _checksums(staging), indent=1)
        _check_replaceable(folder)  # again, since an import may take long
        for name in _files(folder, clutter=True):  # it is not ours to delete
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(folder / name, staging / name, follow_symlinks=False)


def _files(folder: Path, clutter: bool = False) -> Iterator[Path]:
    """The splits' files and links, relative to the folder, or else the clutter among them."""
    for own in own_paths(folder)[:-1]:
        for path in sorted((own, *own.rglob("*"))):
            name = path.relative_to(folder)
            is_clutter = any(map(_CLUTTER.fullmatch, name.parts))
            if is_clutter == clutter and (path.is_symlink() or path.is_file()):
                yield name


def _checksums(folder: Path) -> dict[str, Any]:
    """One checksum of all the files, and one of each. A link counts by where it leads."""
    whole, files = hashlib.sha256(), {}
    for name in _files(folder):
        path = folder / name
        content = bytes(path.readlink()) if path.is_symlink() else path.read_bytes()
        whole.update(bytes(name) + content)
        key = unicodedata.normalize("NFC", name.as_posix())  # some systems respell accents
        files[key] = hashlib.sha256(content).hexdigest()[:16]
    return dict(fingerprint=whole.hexdigest(), files=files)


def _check_replaceable(folder: Path) -> None:
    """Refuse to replace a file that no import wrote, or that was changed since."""
    record, found = record_of(folder), _checksums(folder)
    if record and "fingerprint" not in record:
        raise InputError(f"{folder / RECORD}: {_FOREIGN}; {_ADVICE}")
    if not found["files"] or found["fingerprint"] == record.get("fingerprint"):
        return
    if record and "files" not in record:
        raise InputError(_likely_change(folder))
    written = record.get("files", {})
    for name, checksum in found["files"].items():
        if written.get(name) != checksum:
            cause = _CHANGED if name in written else _FOREIGN
            raise InputError(f"{folder / name}: {cause}; {_ADVICE}")


def _likely_change(folder: Path) -> str:
    """Name the file that spoils the one checksum which earlier versions kept of the folder."""
    paths, listed = {folder / name for name in _files(folder)}, set()
    for split in splits_in(folder).values():
        document = read_json(split.annotations)
        listed.add(split.annotations)
        for key, place in (("images", split.images), ("annotations", split.masks)):
            listed |= {place / entry["file_name"] for entry in document.get(key, ())}
    if paths - listed:
        return f"{min(paths - listed)}: {_FOREIGN}; {_ADVICE}"
    if listed - paths:
        return f"{min(listed - paths)}: this was deleted since the import; choose another --out"
    newest = max(paths, key=lambda path: path.lstat().st_mtime)
    return (
        f"{newest}: importing would replace this, the newest file in a folder that was changed "
        "since the last import; choose another --out"
    )
