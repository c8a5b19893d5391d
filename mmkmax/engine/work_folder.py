"""What a run may do in its work folder: train there alone, and delete only its own files."""

import re
from contextlib import AbstractContextManager
from pathlib import Path, PureWindowsPath
from typing import Any

from mmengine.hooks import CheckpointHook

from mmkmax.errors import InputError
from mmkmax.files.locks import holding
from mmkmax.files.writing import PARTIAL_SUFFIX

_LOCK = ".training.lock"
_PATIENCE = 1.0  # seconds, since another command may hold the lock for a moment to test it


def training_alone(folder: str | Path) -> AbstractContextManager[None]:
    """Refuse a second training in this folder."""
    refusal = (
        "another run is training in this folder, and each would delete the other's checkpoints; "
        "give this one another --work-dir"
    )
    return holding(Path(folder, _LOCK), refusal, _PATIENCE)


def require_idle(folder: str | Path) -> None:
    """Refuse a folder in which a run is training."""
    if Path(folder, _LOCK).exists():
        with training_alone(folder):
            pass


def may_write_config(path: Path) -> bool:
    """Whether a run's copy of its config may go there: not over a user's file, or a live run's."""
    try:
        require_idle(path.parent)
    except InputError:
        return False
    if not path.exists():
        return True
    text = path.read_text(encoding="utf-8", errors="replace")
    return "work_dir" in text and "_base_" not in text  # a copy has every setting in itself


def remove_unfinished_files(folder: str | Path) -> None:
    """Delete the temporary files of a save that was killed."""
    for path in Path(folder).glob(f".{'[0-9a-f]' * 32}{PARTIAL_SUFFIX}"):
        path.unlink(missing_ok=True)


def keep_own_checkpoints(
    checkpoint: dict[str, Any], hook: CheckpointHook, work_dir: str, resumed: str
) -> None:
    """Limit the checkpoints that a resumed run will delete to its own, in its own folder.

    MMEngine deletes any file or folder that the resumed checkpoint names as an earlier one, and
    in a copied project those are the original's.

    Args:
        checkpoint: Its `message_hub` is changed in place.
        resumed: Its path. One from elsewhere owns nothing in this run's folder.
    """
    out_dir = str(hook.out_dir or work_dir)
    out_dir = out_dir if out_dir == work_dir else f"{out_dir}/{Path(work_dir).name}"
    is_remote = "://" in out_dir
    is_here = Path(resumed).parent.resolve() == Path(out_dir).resolve()
    name_of = hook.filename_tmpl.format

    def is_own(name: str) -> bool:
        return is_here and (is_remote or Path(out_dir, name).is_file())

    hub = checkpoint["message_hub"]
    notes, before = hub["runtime_info"], set(hub["runtime_info"])
    notes.pop("last_ckpt", None)
    steps = notes.pop("keep_ckpt_ids", ())
    steps = steps if isinstance(steps, list) else ()
    notes["keep_ckpt_ids"] = [one for one in steps if type(one) is int and is_own(name_of(one))]
    for key in [key for key in notes if key.startswith("best_ckpt")]:
        name = PureWindowsPath(str(notes.pop(key))).name  # which knows both separators
        if is_best_checkpoint(name, hook) and is_own(name):
            notes[key] = f"{out_dir}/{name}"
        elif not is_here:  # so that this folder gets a best checkpoint too
            notes.pop(key.replace("best_ckpt", "best_score"), None)
    for key in before - notes.keys():
        hub["resumed_keys"].pop(key, None)


def is_best_checkpoint(name: str, hook: CheckpointHook) -> bool:
    """Whether the hook gives such a name to a best checkpoint."""
    parts = re.split(r"\{.*?\}", hook.filename_tmpl.replace("/", "_"))
    return bool(re.fullmatch("best_.+_" + r"\s*\d+".join(map(re.escape, parts)), name))
