"""The scores that a model card can honestly give."""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

Scores = dict[str, Any]  # `split`, `method` and `values`, as config.json holds them

_NOT_SCORES = ("step", "iter", "epoch", "time", "data_time", "memory")


def scores_on(split: str, method: str, metrics: Mapping[str, Any]) -> Scores | None:
    """Record the finite scores among the metrics, with their split and method, or give None."""
    values = {
        key: float(value)
        for key, value in metrics.items()
        if isinstance(value, Real) and math.isfinite(value) and key not in _NOT_SCORES
    }
    return dict(split=split, method=method, values=values) if values else None


def validation_scores(
    checkpoint: Mapping[str, Any], source: str | Path, split: str = "validation"
) -> Scores | None:
    """Find the scores of the step at which a checkpoint was written, if its run validated there."""
    meta = checkpoint.get("meta", {})
    if meta.get("epoch") or not meta.get("iter"):  # in a run by epochs, the log's steps are epochs
        return None
    best = _best(checkpoint, meta["iter"])
    method = f"measured in training at step {meta['iter']}, with that run's settings"
    if best:
        method += ". This checkpoint was its run's best on them, so they are optimistic"
    return scores_on(split, method, _logged(Path(source).parent, meta) or best)


def _logged(work_dir: Path, meta: Mapping[str, Any]) -> dict[str, Any]:
    """Read the validation scores that a checkpoint's own run logged at its step.

    A work folder may hold several runs, and a run's name ends with that of its own folder.
    """
    name, logs = f"_{meta.get('experiment_name')}", work_dir.glob("*/vis_data/scalars.json")
    with suppress(OSError, ValueError):
        lines = next((log.read_bytes() for log in logs if name.endswith(f"_{log.parts[-3]}")), b"")
        for row in map(json.loads, lines.splitlines()):
            if row.get("step") == meta["iter"] and not {"loss", "lr"} & row.keys():
                return row
    return {}


def _best(checkpoint: Mapping[str, Any], step: int) -> dict[str, Any]:
    """Give the best score so far, which every checkpoint records, if it is this step's own."""
    noted = checkpoint.get("message_hub", {}).get("runtime_info", {})
    name = re.search(rf"best_([^/\\]+)_iter_{step}\.pth$", str(noted.get("best_ckpt")))
    return {name[1]: noted.get("best_score")} if name else {}
