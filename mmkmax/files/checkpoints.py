"""Checkpoint files: read with PyTorch's safe loader only, and found again after a kill."""

import pickle
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.error import URLError
from urllib.parse import urlparse

import torch
from mmengine.runner import CheckpointLoader

from mmkmax.compat.safe_loading import weights_only
from mmkmax.errors import InputError, warn_once
from mmkmax.files.writing import flush_to_disk, replacing

FORMAT_KEY = "mmkmax_format"  # in a checkpoint's `meta`
FORMAT_VERSION = 1
TIME_KEY = "mmkmax_time"  # the run's `seconds` so far; with a budget, its `minutes` and `progress`
FINISHED_KEY = "mmkmax_finished"  # whether it is from the last step of its schedule


@contextmanager
def checkpoint_errors(source: str | Path) -> Iterator[None]:
    """Turn any failure to load a checkpoint into an `InputError` that names `source`."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{source}: no such file") from None
    except URLError as error:
        raise InputError(
            f"{source}: the download failed ({error.reason}). Give a local copy instead; "
            "`model.backbone.init_cfg=None` trains without ImageNet weights"
        ) from None
    except pickle.UnpicklingError as error:
        culprit = re.search(r"GLOBAL (\S+)", str(error))
        cause = f"loading it would run code ({culprit[1]})" if culprit else "not a checkpoint"
        fault = f"refused by PyTorch's safe loader: {cause}{_advice(source)}"
        raise InputError(f"{source}: {fault}") from None
    except (OSError, RuntimeError, EOFError, LookupError, TypeError, ValueError) as error:
        cause = str(error).partition(". ")[0] or type(error).__name__
        fault = f"the checkpoint is truncated or unusable ({cause}){_advice(source)}"
        raise InputError(f"{source}: {fault}") from error


def _advice(source: str | Path) -> str:
    """Say which file to delete, if `source` is a URL that PyTorch has downloaded and kept."""
    kept = Path(torch.hub.get_dir(), "checkpoints", Path(urlparse(str(source)).path).name)
    is_download = str(source).startswith(("http://", "https://")) and kept.is_file()
    return f". Delete {kept}, and it will be downloaded again" if is_download else ""


def read_checkpoint(source: str | Path) -> dict[str, Any]:
    """Read a checkpoint from a path or URL with the safe loader, and check its format."""
    with weights_only(), checkpoint_errors(source), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Detected pickle protocol")  # a refusal says enough
        checkpoint = CheckpointLoader.load_checkpoint(str(source), "cpu", logger="silent")
    if not isinstance(checkpoint, dict) or not isinstance(checkpoint.get("meta", {}), dict):
        raise InputError(f"{source}: not a checkpoint")
    meta = checkpoint.get("meta", {})
    if meta.get(FORMAT_KEY, FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"{source}: the checkpoint has format {meta[FORMAT_KEY]}, and this mmkmax reads "
            f"format {FORMAT_VERSION}; upgrade mmkmax"
        )
    meta.pop("config", None)  # MMEngine would run this text as Python on resuming
    return checkpoint


def write_checkpoint(path: Path, checkpoint: dict[str, Any]) -> None:
    """Write a checkpoint through to the disk, replacing any earlier one in one step."""
    with replacing(path) as temporary:
        with temporary.open("wb") as file:  # given a path, PyTorch would not say a disk is full
            torch.save(checkpoint, file)
        flush_to_disk(temporary)


def seed_folder(work_dir: str | Path, seed: int) -> Path:
    """Name the folder of one seed's run."""
    return Path(work_dir, f"seed_{seed}")


def runs_in(work_dir: Path) -> list[Path]:
    """List the runs of `train --seeds` in a work folder, or else the folder itself."""
    numbers = (path.name.removeprefix("seed_") for path in work_dir.glob("seed_*/"))
    seeds = sorted(int(number) for number in numbers if re.fullmatch("0|[1-9][0-9]*", number))
    if seeds and latest_checkpoint(work_dir):
        warn_once(work_dir, "its `seed_N` folders count as its runs, and its own run does not", "")
    return [seed_folder(work_dir, seed) for seed in seeds] or [work_dir]


def is_finished(checkpoint: Path) -> bool | None:
    """Whether a checkpoint is from its run's last step, or None if it does not say."""
    return read_checkpoint(checkpoint).get("meta", {}).get(FINISHED_KEY)


def latest_checkpoint(work_dir: Path) -> Path | None:
    """The work folder's last checkpoint.

    MMEngine's `last_checkpoint` note may be empty after a kill, or be of a copy's original.
    """
    note = work_dir / "last_checkpoint"
    noted = Path(note.read_text(errors="replace").strip() if note.is_file() else "")
    saved = [*work_dir.glob("iter_*.pth"), *work_dir.glob("epoch_*.pth")]
    saved.sort(key=lambda path: path.stat().st_mtime_ns, reverse=True)
    return next((path for path in (work_dir / noted.name, noted, *saved) if path.is_file()), None)
