"""The whole semantic model, in MMSegmentation."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from mmengine.config import ConfigDict
from mmengine.structures import BaseDataElement, PixelData
from mmseg.models import EncoderDecoder
from mmseg.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.base import KMaXModel, Logits, Wanted
from mmkmax.models.building import Config
from mmkmax.models.following import follow_backbone
from mmkmax.models.heads import KMaXHead, KMaXSemanticHead
from mmkmax.models.task_modules.class_scores import class_scores, class_segments
from mmkmax.models.task_modules.joined_results import panoptic_fields
from mmkmax.predictors import Result


@MODELS.register_module()
class KMaXEncoderDecoder(KMaXModel, EncoderDecoder):
    """MMSegmentation's `EncoderDecoder` for a `KMaXSemanticHead`, with our tiles and runtimes.

    With `test_cfg.panoptic_on` it also gives each class as one segment.

    Args:
        args, kwargs: Those of `EncoderDecoder`, such as `backbone`, `decode_head` and `test_cfg`.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._complete()

    def _init_decode_head(self, decode_head: Config) -> None:
        super()._init_decode_head(follow_backbone(self, decode_head))

    def _complete(self) -> None:
        self.test_cfg = ConfigDict(Wanted(panoptic_on=False)._asdict() | dict(self.test_cfg or {}))
        is_thing = next(self.parameters()).new_zeros(self.num_classes, dtype=torch.bool)
        self.register_buffer("is_thing", is_thing, persistent=False)

    @property
    def head(self) -> KMaXHead:
        return self.decode_head.head

    def logits(self, batch_inputs: Tensor) -> Logits:
        return self.decode_head(self.extract_feat(batch_inputs))

    def encode_decode(self, inputs: Tensor, metas: Sequence[Mapping[str, Any]]) -> Tensor:
        return class_scores(*self._forward(inputs), inputs.shape[2:])

    def predict(self, inputs: Any, data_samples: Any = None, rescale: bool = True) -> list[Any]:
        if data_samples is None:
            return EncoderDecoder.predict(self, inputs)
        return super().predict(inputs, data_samples, rescale)

    def predict_whole(
        self,
        batch_inputs: Tensor,
        samples: Sequence[BaseDataElement],
        rescale: bool = True,
        **wanted: bool,
    ) -> list[BaseDataElement]:
        predicted = EncoderDecoder.predict(self, batch_inputs, samples)
        for sample in predicted if wanted.get("panoptic_on") else ():
            labels = sample.pred_sem_seg.data
            sample.set_data(class_segments(sample.seg_logits.data.gather(0, labels), labels))
        return predicted

    def fields_of(self, result: Result, wanted: Wanted) -> dict[str, Any]:
        """Make a data sample's `pred_*` fields of a result that was put together on the host.

        There is no `seg_logits`, which for a large image would take gigabytes.
        """
        fields = panoptic_fields(result, self.is_thing.device)
        labels = PixelData(data=fields["pred_panoptic_seg"].sem_seg.long())
        return dict(fields if wanted.panoptic_on else {}, pred_sem_seg=labels)


def adopt(model: nn.Module) -> nn.Module:
    """Turn a stock segmentor with our head, as older configs build it, into one of ours.

    The two share their layers. Any other model is returned as it is.
    """
    has_our_head = isinstance(getattr(model, "decode_head", None), KMaXSemanticHead)
    if not has_our_head or isinstance(model, KMaXModel) or not isinstance(model, EncoderDecoder):
        return model
    ours: Any = copy.copy(model)
    ours.__class__, ours._buffers = _with_ours(type(ours)), dict(model._buffers)
    ours._complete()
    return ours


def _with_ours(kind: type) -> type:
    """Add our methods to a segmentor's class. A user's subclass keeps its own."""
    if kind is EncoderDecoder:
        return KMaXEncoderDecoder
    return type(kind.__name__, (kind, KMaXEncoderDecoder), dict(__module__=kind.__module__))
