"""ImageNet weights in TensorFlow's format, for MaX-S and the paper's ResNet-50."""

from mmengine.registry import FUNCTIONS
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.weights.cache import cached
from mmkmax.weights.deeplab2 import backbone_state
from mmkmax.weights.published import IMAGENET
from mmkmax.weights.tensorflow import is_tensorflow


@FUNCTIONS.register_module("kmax_tensorflow_backbone")
def tensorflow_backbone(source: str) -> dict[str, Tensor] | None:
    """Read a backbone's weights from a TensorFlow checkpoint, or return None if it is not one.

    Args:
        source: A published name, as `deeplab2://NAME`, or a checkpoint's prefix, folder or archive.
    """
    if source in IMAGENET:
        try:
            return cached(IMAGENET[source], backbone_state)
        except InputError as error:
            without = "`model.backbone.init_cfg=None` trains without ImageNet weights"
            raise InputError(f"{error}. {without}") from None
    if source.startswith("deeplab2://"):
        raise InputError(f"{source}: no such weights; there are {' and '.join(IMAGENET)}")
    return backbone_state(source) if is_tensorflow(source) else None
