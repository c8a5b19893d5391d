"""For `sync_bn`, MMEngine replaces any kind of batch norm with a plain one.

timm keeps a layer's activation inside its norm, and so that would be lost.
"""

from mmengine.model import convert_sync_batchnorm
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm

from mmkmax.errors import InputError


def is_plain_norm(module: object) -> bool:
    """Whether it is a batch norm that does nothing else, so that another form can replace it."""
    if not isinstance(module, _BatchNorm):
        return False
    owner = next(kind for kind in type(module).__mro__ if "forward" in vars(kind))
    return owner in (_BatchNorm, nn.SyncBatchNorm) or vars(owner).get("is_synchronized", False)


def synchronized(module: nn.Module, implementation: str = "torch") -> nn.Module:
    """The module, with batch norms that share their statistics between processes."""
    if not isinstance(module, _BatchNorm):
        for name, child in module.named_children():
            module.add_module(name, synchronized(child, implementation))
        return module
    if isinstance(module, nn.SyncBatchNorm) or getattr(module, "is_synchronized", False):
        return module
    if is_plain_norm(module):
        return convert_sync_batchnorm(module, implementation).train(module.training)
    if (kind := type(module)).__module__.startswith("timm.") and kind.__name__ == "BatchNormAct2d":
        from timm.layers import convert_sync_batchnorm as convert_timm_norm

        return convert_timm_norm(module)
    raise InputError(f"`sync_bn` cannot convert `{kind.__name__}`, which does more than normalise")
