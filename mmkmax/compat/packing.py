"""The stock packing steps keep a fixed list of keys, and so would drop what `ResizeToFit` asks."""

from functools import wraps
from importlib.util import find_spec
from typing import Any

_REQUESTS = "tiling", "tta"


def _keep_requests(packer: Any) -> None:
    pack = packer.transform

    @wraps(pack)
    def transform(self: Any, results: dict[str, Any]) -> dict[str, Any]:
        packed = pack(self, results)
        if keys := [key for key in _REQUESTS if key in results]:
            packed["data_samples"].set_metainfo({key: results[key] for key in (*keys, "pad_shape")})
        return packed

    packer.transform = transform


def install() -> None:
    """Patch `PackDetInputs` and `PackSegInputs` to keep a sample's `tiling` and `tta`."""
    from mmdet.datasets.transforms import PackDetInputs

    _keep_requests(PackDetInputs)
    if find_spec("mmseg"):
        from mmseg.datasets import PackSegInputs

        _keep_requests(PackSegInputs)
