"""`DetInferencer` takes two names from panopticapi, which is not published as a package."""

import numpy as np


def _id_to_rgb(ids: np.ndarray) -> np.ndarray:
    from mmdet.evaluation import INSTANCE_OFFSET

    # Stuff of class 0 has the id 0, which the file format keeps for void. The next id with the
    # same class is free, because stuff has no instances.
    ids = np.where(ids == 0, INSTANCE_OFFSET, ids).clip(min=0)
    return np.stack([ids & 255, ids >> 8 & 255, ids >> 16], axis=-1).astype(np.uint8)


def install() -> None:
    """Give `DetInferencer` its `VOID` and `id2rgb`, if panopticapi is not installed."""
    from mmdet.apis import det_inferencer

    if det_inferencer.VOID is None:
        det_inferencer.VOID = -1  # told apart from class 0 until `_id_to_rgb` writes it as 0
        det_inferencer.id2rgb = _id_to_rgb
