"""`import mmdet.models` needs MMCV's compiled ops, which `mmcv-lite` lacks.

kMaX-DeepLab calls none of them. For stock models, torchvision's kernels stand in for NMS and
RoIAlign, under MMCV's own Python code. A model that needs any other is refused.
"""

import sys
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any, NoReturn

import torch
from torch import Tensor, nn

from mmkmax.errors import InputError

_NAME = "mmcv._ext"
_AVERAGE = 1  # MMCV's number for this `pool_mode`
_WITH_PLAIN_FORMS = ("multi_scale_deform_attn",)  # see `plain_ops`
# By the types of settings that are not layers.
_OF_SETTINGS = dict(soft_nms="soft_nms", ScoreHLRSampler="nms_match")


class MissingOpError(InputError, RuntimeError):
    """A model calls one of MMCV's operators that is not installed."""


def _missing(name: str) -> MissingOpError:
    return MissingOpError(
        f"MMCV's compiled op {name} is not installed, and this model needs it; "
        "install the full mmcv in place of mmcv-lite"
    )


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Callable[..., NoReturn]:
        if name.startswith("__"):
            raise AttributeError(name)

        def missing_op(*args: Any, **kwargs: Any) -> NoReturn:
            raise _missing(name)

        return missing_op

    @staticmethod
    def nms(boxes: Tensor, scores: Tensor, iou_threshold: float, offset: int) -> Tensor:
        from torchvision.ops import nms

        boxes = boxes.float()
        return nms(boxes + boxes.new_tensor([0, 0, offset, offset]), scores.float(), iou_threshold)

    @staticmethod
    def roi_align_forward(maps: Tensor, rois: Tensor, out: Tensor, *_: Any, **options: Any) -> None:
        from torchvision.ops import roi_align

        if options["pool_mode"] != _AVERAGE:
            raise _missing("roi_align with max pooling")
        settings = (options[key] for key in ("spatial_scale", "sampling_ratio", "aligned"))
        exact = torch.promote_types(maps.dtype, torch.float32)
        out.copy_(roi_align(maps.to(exact), rois.to(exact), out.shape[2:], *settings))

    @staticmethod
    def roi_align_backward(slopes: Tensor, rois: Tensor, *tensors: Tensor, **options: Any) -> None:
        out, exact = tensors[-1], torch.promote_types(slopes.dtype, torch.float32)
        sizes = *slopes.shape[2:], *out.shape
        settings = options["spatial_scale"], *sizes, options["sampling_ratio"], options["aligned"]
        backward = torch.ops.torchvision._roi_align_backward
        out.copy_(backward(slopes.to(exact), rois.to(exact), *settings))


def install() -> None:
    """Put a stand-in in the place of `mmcv._ext`, if MMCV has no compiled operators."""
    if _NAME in sys.modules or find_spec(_NAME) is not None:
        return
    stand_in = _StandIn(_NAME)
    # With no loader, MMEngine's `mmcv_full_available` still answers no.
    stand_in.__spec__ = ModuleSpec(_NAME, loader=None)
    sys.modules[_NAME] = stand_in


def has_compiled_ops() -> bool:
    """Whether the full MMCV is installed."""
    return not isinstance(sys.modules.get(_NAME), _StandIn)


def require_ops(model: nn.Module, training: bool) -> None:
    """Refuse a model that needs a missing operator, which it may first call hours into a run."""
    if not has_compiled_ops():
        names = {op for part in model.modules() for op in _ops_of(part, training)}
        if names:
            raise _missing(", ".join(sorted(names)))


def _ops_of(part: Any, training: bool) -> Iterator[str]:
    """The operators that one layer calls, and that have no stand-in or plain form."""
    for kind in type(part).__mro__:
        package, _, file = kind.__module__.rpartition(".")
        if package == "mmcv.ops" and file in _WITH_PLAIN_FORMS:
            continue
        if package == "mmcv.ops" and file == "roi_align":
            if part.pool_mode != "avg":
                yield "roi_align with max pooling"
        elif package == "mmcv.ops" and hasattr(sys.modules[kind.__module__], "ext_module"):
            yield file
        elif package == "mmcv.ops" and getattr(part, "use_deform", False):
            yield "deform_conv"
    for name in ("train_cfg", "test_cfg") if training else ("test_cfg",):
        yield from _ops_in(vars(part).get(name))


def _ops_in(setting: Any) -> Iterator[str]:
    if isinstance(setting, str) and setting in _OF_SETTINGS:
        yield _OF_SETTINGS[setting]
    elif isinstance(setting, dict | list | tuple):
        for inner in setting.values() if isinstance(setting, dict) else setting:
            yield from _ops_in(inner)
