"""Files of a model on the Hugging Face Hub, through its own client and cache."""

import re
from importlib.util import find_spec
from pathlib import Path

from mmkmax.errors import InputError

_PREFIX = "hf:/"  # `Path` makes one slash of the two
_ADDRESS = re.compile(r"hf://?(?P<repository>[\w.-]+/[\w.-]+)/?(@(?P<revision>[\w./-]+))?")


def is_on_hub(source: object) -> bool:
    return str(source).startswith(_PREFIX)


def fetch(address: str, name: str, kind: str = "a saved model") -> tuple[Path, str]:
    """The cached file, and an address for the very commit that it came from."""
    if not (parts := _ADDRESS.fullmatch(address)) or ".." in address:
        raise InputError(f"{address}: a model on the Hub is hf://OWNER/NAME, with any @REVISION")
    if not find_spec("huggingface_hub"):
        raise InputError(f"{address}: fetching it needs `pip install huggingface_hub`")
    from huggingface_hub import errors, hf_hub_download

    try:
        path = Path(hf_hub_download(parts["repository"], name, revision=parts["revision"]))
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
