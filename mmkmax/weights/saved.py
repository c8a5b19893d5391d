"""A saved model's weights, in the form of a checkpoint."""

from pathlib import Path
from typing import Any

from mmkmax.files.saved_model import SavedModel
from mmkmax.weights.networks import NETWORK_KEY


def saved_checkpoint(source: str | Path) -> dict[str, Any]:
    saved = SavedModel(source)
    meta = {NETWORK_KEY: saved.settings.get("network"), "dataset_meta": saved.classes().metainfo()}
    return dict(meta=meta, state_dict=saved.weights())
