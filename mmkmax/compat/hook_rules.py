"""MMEngine's hooks guess from a figure's name whether more is better, and do not know PQ."""

from mmengine.hooks import CheckpointHook, EarlyStoppingHook

_GREATER = "PQ", "SQ", "RQ", "AP"


def install() -> None:
    """Tell the checkpoint and early-stopping hooks that more PQ, SQ, RQ and AP is better."""
    for hook in (CheckpointHook, EarlyStoppingHook):
        known = hook._default_greater_keys
        hook._default_greater_keys = [*known, *(key for key in _GREATER if key not in known)]
