"""Which checkpoints a resumed run may delete: only its own, in its own folder.

MMEngine deletes any file or folder that the resumed checkpoint names as an earlier one, and in a
copied project those are the original's.
"""

import hashlib
import os
import re
from pathlib import Path, PureWindowsPath
from typing import Any

from mmengine.hooks import CheckpointHook

OWNER_KEY = "mmkmax_owner"  # in a checkpoint's `meta`


def checkpoint_folder(hook: CheckpointHook, work_dir: str) -> str:
    """Give the folder in which a hook that has not yet started will save.

    Args:
        hook: The checkpoint hook, whose `out_dir` may be in an object store.
        work_dir: The run's folder.
    """
    out_dir = str(hook.out_dir or work_dir)
    return out_dir if out_dir == work_dir else f"{out_dir}/{Path(work_dir).name}"


def owner_of(work_dir: str) -> str:
    """Give a hash that tells apart the work folders which share a hook's `out_dir`.

    Args:
        work_dir: The run's folder.
    """
    return hashlib.sha256(os.fsencode(Path(work_dir).resolve())).hexdigest()[:16]


def keep_own_checkpoints(
    checkpoint: dict[str, Any], path: str, hook: CheckpointHook, work_dir: str
) -> None:
    """Take all that is not this run's out of a resumed checkpoint's lists, in place.

    A checkpoint from elsewhere owns nothing in this run's folder.

    Args:
        checkpoint: Its contents.
        path: The file that it was read from.
        hook: The hook that will delete old checkpoints.
        work_dir: This run's folder.
    """
    folder = checkpoint_folder(hook, work_dir)
    is_here = Path(path).parent.resolve() == Path(folder).resolve()
    is_here &= folder == work_dir or checkpoint["meta"].get(OWNER_KEY) == owner_of(work_dir)

    def is_own(name: str) -> bool:
        return is_here and ("://" in folder or Path(folder, name).is_file())

    hub = checkpoint["message_hub"]
    notes, before = hub["runtime_info"], set(hub["runtime_info"])
    notes.pop("last_ckpt", None)
    steps = notes.get("keep_ckpt_ids")
    steps = [one for one in steps if type(one) is int] if isinstance(steps, list) else []
    notes["keep_ckpt_ids"] = [one for one in steps if is_own(hook.filename_tmpl.format(one))]
    for key in [key for key in notes if key.startswith("best_ckpt")]:
        name = PureWindowsPath(str(notes.pop(key))).name  # which knows both separators
        if is_best_checkpoint(name, hook) and is_own(name):
            notes[key] = f"{folder}/{name}"
        else:  # so that the next validation gives this folder a best checkpoint
            notes.pop(key.replace("best_ckpt", "best_score"), None)
    for key in before - notes.keys():
        hub["resumed_keys"].pop(key, None)


def is_best_checkpoint(name: str, hook: CheckpointHook) -> bool:
    """Whether the hook gives such a name to a best checkpoint.

    Args:
        name: A file's name, without its folder.
        hook: The checkpoint hook.
    """
    parts = re.split(r"\{.*?\}", hook.filename_tmpl.replace("/", "_"))
    return bool(re.fullmatch("best_.+_" + r"\s*\d+".join(map(re.escape, parts)), name))
