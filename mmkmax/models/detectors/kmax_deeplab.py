"""The whole model."""

import logging
from collections.abc import Sequence
from typing import Any

import torch
from mmdet.models import BaseDetector
from mmdet.registry import MODELS, TASK_UTILS
from mmdet.structures import DetDataSample
from mmengine.config import ConfigDict
from mmengine.logging import print_log
from mmengine.structures import PixelData
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.models.backbones.pretrained import checked_pretrained
from mmkmax.models.base import KMaXModel, Logits, Wanted
from mmkmax.models.building import Config, build
from mmkmax.models.following import follow_backbone
from mmkmax.models.lean import make_lean
from mmkmax.models.task_modules import Geometry, Targets
from mmkmax.models.task_modules.joined_results import best_things, panoptic_fields
from mmkmax.models.tuning.checkpointing import checkpoint_blocks
from mmkmax.predictors import Result
from mmkmax.structures import ClassSpec, resolve_classes
from mmkmax.structures.merging import is_pixel_wise
from mmkmax.structures.sides import Sides

_RESULTS = Wanted()._asdict()
_ONE_HEAD = ": its one head is `model.head`, whose numbers of classes follow from the classes"


@MODELS.register_module()
class KMaXDeepLab(KMaXModel, BaseDetector):
    """kMaX-DeepLab for panoptic segmentation: a backbone, a head, and the merging of its masks.

    Args:
        classes: "coco", "cityscapes", "ade20k", or a list of `dict(name=..., isthing=...)`.
        backbone: The config of the network that gives the features.
        head: The config of what turns those into class and mask logits. It is told `num_classes`.
        merger: The config of what turns the logits into results, such as `MaskWiseMerger`.
        with_cp: Activation checkpointing: less memory for more time.
        train_cfg: It must be empty, since the losses are set in the head.
        test_cfg: `panoptic_on`, `semantic_on` and `instance_on` choose the results.
        data_preprocessor: The config of what normalises and pads; by default
            `KMaXDataPreprocessor`.
        init_cfg: How the weights start, as for any of MMEngine's modules.
        neck: Between the backbone and the head, whose `in_channels` are then the neck's.
        unknown: Refused by name, as are the `panoptic_head` and `roi_head` of other detectors.
    """

    def __init__(
        self,
        classes: ClassSpec,
        backbone: Config,
        head: Config,
        merger: Config,
        with_cp: bool = False,
        train_cfg: Config | None = None,
        test_cfg: Config | None = None,
        data_preprocessor: Config | None = None,
        init_cfg: Any = None,
        neck: Config | None = None,
        **unknown: Any,
    ) -> None:
        for key in unknown:
            advice = _ONE_HEAD if key.endswith("_head") else ""
            raise InputError(f"kMaX-DeepLab has no `model.{key}`{advice}")
        super().__init__(build(data_preprocessor or dict(type="KMaXDataPreprocessor")), init_cfg)
        self.classes = resolve_classes(classes)
        self.dataset_meta = self.classes.metainfo()
        self.register_buffer("is_thing", torch.from_numpy(self.classes.is_thing), persistent=False)
        self.backbone = build(backbone)
        self.neck = build(neck) if neck else None
        self.head = build(follow_backbone(self, head), num_classes=len(self.classes))
        for part in self.head.modules():
            if hasattr(part, "is_thing"):
                part.is_thing = self.is_thing.clone()
        self.merger = build(merger, TASK_UTILS)
        if hasattr(self.merger, "pixel_wise"):  # settled now, or a GPU would wait at each image
            self.merger.pixel_wise = self.merges_by_pixel()
        if unused := [*(train_cfg or ()), *(key for key in test_cfg or () if key not in _RESULTS)]:
            raise InputError(
                f"the model's `train_cfg` and `test_cfg` have no `{unused[0]}`; "
                "its losses are set in `head.criterion`, and its thresholds in `merger`"
            )
        self.train_cfg, self.test_cfg = train_cfg, ConfigDict(_RESULTS | dict(test_cfg or {}))
        for kernel in self.parameters():  # stored as the maps are, to spare a copy at each call
            if kernel.dim() == 4 and min(kernel.shape[1:]) > 1:
                kernel.data = kernel.data.contiguous(memory_format=torch.channels_last)
        make_lean(self)
        if with_cp:
            checkpoint_blocks(self.head)
            if not checkpoint_blocks(self.backbone):
                message = (
                    "`with_cp` found no block in the backbone; give them `is_recomputed = True`"
                )
                print_log(message, "current", logging.WARNING)

    def sides(self) -> Sides:
        return Sides.of_classes(self.classes)  # `init_detector` may put COCO's in `dataset_meta`

    def init_weights(self) -> None:
        with checked_pretrained(self.backbone):
            super().init_weights()

    def guides(self, batch_inputs: Tensor, samples: Sequence[DetDataSample] = ()) -> list[Tensor]:
        """Return what the backbone computes once for a picture, whatever its crops and flips."""
        return getattr(self.backbone, "guides", lambda *_: [])(batch_inputs, samples)

    def extract_feat(self, batch_inputs: Tensor, *guides: Tensor) -> list[Tensor]:
        """Run the backbone and any neck, and return their maps, finest first."""
        features = self.backbone(
            batch_inputs.contiguous(memory_format=torch.channels_last), *guides
        )
        if self.neck is not None:
            features = self.neck(features)
        return [feature.contiguous(memory_format=torch.channels_last) for feature in features]

    def logits(self, batch_inputs: Tensor) -> Logits:
        return self.head.predict(self.extract_feat(batch_inputs))

    def loss(self, batch_inputs: Tensor, samples: Sequence[DetDataSample]) -> dict[str, Tensor]:
        """Compute the losses of a normalised batch, by name."""
        targets = Targets.from_samples(samples, batch_inputs.shape[2:], self.is_thing)
        features = self.extract_feat(batch_inputs, *self.guides(batch_inputs, samples))
        return self.head.loss(features, targets)

    def predict_whole(
        self,
        batch_inputs: Tensor,
        samples: Sequence[DetDataSample],
        rescale: bool = True,
        **wanted: bool,
    ) -> list[DetDataSample]:
        padded = tuple(batch_inputs.shape[2:])
        for sample, class_logits, mask_logits in zip(samples, *self._forward(batch_inputs)):
            resized = tuple(sample.get("img_shape", padded)[:2])
            original = tuple(sample.get("ori_shape", resized)[:2]) if rescale else resized
            with torch.autocast(batch_inputs.device.type, enabled=False):
                geometry = Geometry(padded, resized, original)
                sample.set_data(self.merge(class_logits, mask_logits, geometry, **wanted))
        return list(samples)

    def merges_by_pixel(self) -> bool:
        """Whether the panoptic result is the semantic one, with a segment for each class."""
        return is_pixel_wise(getattr(self.merger, "pixel_wise", False), self.classes.is_thing)

    def merge(
        self, class_logits: Tensor, mask_logits: Tensor, geometry: Geometry, **wanted: bool
    ) -> dict[str, Any]:
        """Turn one image's logits into its `pred_*` fields."""
        return self.merger(class_logits, mask_logits, self.is_thing, geometry, **wanted)

    def fields_of(self, result: Result, wanted: Wanted) -> dict[str, Any]:
        panoptic = panoptic_fields(result, self.is_thing.device)
        fields = dict(panoptic) if wanted.panoptic_on else {}
        if wanted.semantic_on:
            # Views vote on segments and on maps by rules that differ, so take the segments'.
            own = result.values if self.merges_by_pixel() else result.maps["semantic"]
            labels = torch.from_numpy(own[None])
            fields["pred_sem_seg"] = PixelData(sem_seg=labels.to(self.is_thing.device).long())
        if wanted.instance_on:
            limit = self.merger.max_instances
            fields["pred_instances"] = best_things(panoptic, self.is_thing, limit)
        return fields
