"""Files of a model on the Hugging Face Hub, through its own client and cache."""

import hashlib
import re
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from mmkmax.errors import InputError, warn_once

# `Path` makes one slash of the two, and on Windows a backslash of each.
_ADDRESS = re.compile(r"hf://?(?P<repository>[\w.-]+/[\w.-]+)/?(@(?P<revision>[\w./-]+))?")


def is_on_hub(source: object) -> bool:
    """Whether `source` is an `hf://` address."""
    return str(source).startswith(("hf:/", "hf:\\"))


def fetch(address: str, name: str, kind: str = "a saved model") -> tuple[Path, str]:
    """Download a file unless it is cached and whole. Also gives an address of its very commit."""
    if not (parts := _ADDRESS.fullmatch(address.replace("\\", "/"))) or ".." in address:
        raise InputError(f"{address}: a model on the Hub is hf://OWNER/NAME, with any @REVISION")
    if not find_spec("huggingface_hub"):
        raise InputError(f"{address}: fetching it needs `pip install huggingface_hub`")
    from huggingface_hub import errors, hf_hub_download

    download = partial(hf_hub_download, parts["repository"], name)
    try:
        path = Path(download(revision=parts["revision"]))
        if _is_damaged(path):
            warn_once(path, "this cached file is damaged, and is downloaded again")
            download(revision=path.parent.name, force_download=True)
    except Exception as error:  # its HTTP library, and so its errors, differ between versions
        causes = {
            errors.LocalEntryNotFoundError: f"the Hub cannot be reached, and {name} is not cached",
            errors.EntryNotFoundError: f"it has no {name}, so it is not {kind}",
            errors.RevisionNotFoundError: "it has no such revision",
            errors.RepositoryNotFoundError: (
                "there is no such model, or you need access to it and `hf auth login`"
            ),
        }
        known = (cause for kind, cause in causes.items() if isinstance(error, kind))
        cause = next(known, f"fetching {name} failed ({' '.join(str(error).split())})")
        raise InputError(f"{address}: {cause}") from error
    return path, f"hf://{parts['repository']}@{path.parent.name}"


def mend_cache(address: str, kind: str) -> None:
    """Download again any damaged file of this model, before another library reads it."""
    config, pinned = fetch(address, "config.json", kind)
    for path in config.parent.iterdir():
        if path.is_file():
            fetch(pinned, path.name, kind)


def _is_damaged(path: Path) -> bool:
    """Whether a cached file differs from the SHA-256, or git's hash, that its blob is named for."""
    expected = path.resolve().name
    if not re.fullmatch(r"[0-9a-f]{40}|[0-9a-f]{64}", expected):  # this disk has no links
        return False
    as_git = partial(hashlib.sha1, f"blob {path.stat().st_size}\0".encode())
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, hashlib.sha256 if len(expected) == 64 else as_git)
    return digest.hexdigest() != expected
