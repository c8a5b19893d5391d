"""What a run may do in its work folder: train there alone, and replace only its own files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mmengine.config import Config

from mmkmax.errors import InputError, warn_once
from mmkmax.files.locks import holding
from mmkmax.files.marks import is_replaceable, marked
from mmkmax.files.writing import PARTIAL_SUFFIX, write_text

_LOCK = ".training.lock"
_PATIENCE = 1.0  # seconds, since another command may hold the lock for a moment
_MARK = "# A run's copy of its config, which a later run replaces only while it is unedited: "


@contextmanager
def training_alone(*folders: str | Path) -> Iterator[None]:
    """Lock folders while a run trains, so that a second training in any of them is refused.

    Args:
        folders: The work folder, and any others that get checkpoints.
    """
    refusal = (
        "another run is training in this folder, and each would delete the other's checkpoints; "
        "give this one another --work-dir"
    )
    with ExitStack() as stack:
        for folder in {Path(one).resolve() for one in folders}:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(holding(folder / _LOCK, refusal, _PATIENCE))
        yield


def require_idle(folder: str | Path) -> None:
    """Refuse a folder in which a run is training.

    Args:
        folder: A work folder, which need not exist.
    """
    if Path(folder, _LOCK).exists():
        with training_alone(folder):
            pass


def copy_config(cfg: Config, path: Path) -> None:
    """Write a run's copy of its config, unless a file of the user's has that name.

    Args:
        cfg: The run's config.
        path: The copy's file.
    """
    if path.resolve() == Path(cfg.filename or "").resolve():
        return
    if is_replaceable(path, _MARK) or _is_earlier_copy(path):
        write_text(path, marked(cfg.pretty_text, _MARK))
    else:
        warn_once(path, "this is not a run's own copy of its config, so it is left as it is", "")


def copy_config_if_idle(cfg: Config, path: Path) -> None:
    """Write a run's copy of its config, unless a training is under way in that folder.

    Args:
        cfg: The run's config.
        path: The copy's file.
    """
    with suppress(InputError), training_alone(path.parent):
        copy_config(cfg, path)


def _is_earlier_copy(path: Path) -> bool:
    """Whether an earlier release wrote it. Those left no mark, but the same text by the log."""
    logged = path.parent.glob("*/vis_data/config.py")
    return any(one.read_bytes() == path.read_bytes() for one in logged)


def remove_unfinished_files(folder: str | Path) -> None:
    """Delete the temporary files of a save that was killed.

    Args:
        folder: The work folder.
    """
    for path in Path(folder).glob(f".{'[0-9a-f]' * 32}{PARTIAL_SUFFIX}"):
        path.unlink(missing_ok=True)
