"""The ends of a pipeline: a sample for our model, or the labels that stock models take."""

import cv2
import numpy as np
import torch
from mmcv.transforms import BaseTransform
from mmdet.registry import TRANSFORMS
from mmdet.structures import DetDataSample
from mmdet.structures.mask import BitmapMasks
from mmengine.structures import PixelData

from mmkmax.datasets.transforms.loading import Results
from mmkmax.errors import InputError

_META_KEYS = (
    *("img_id", "img_path", "img_name", "output_stem", "paste_path", "instances_file", "exif"),
    *("ori_shape", "img_shape", "pad_shape", "scale_factor"),
)


@TRANSFORMS.register_module()
class PackPanopticInputs(BaseTransform):
    """Gives `inputs` and a `DetDataSample` with `gt_segments`."""

    def transform(self, results: Results) -> Results:
        sample = DetDataSample(metainfo={key: results[key] for key in _META_KEYS if key in results})
        if "segments" in results:
            sample.gt_segments = results["segments"].pack()
        if "gt_seg_map" in results:
            sample.gt_sem_seg = PixelData(sem_seg=torch.from_numpy(results["gt_seg_map"][None]))
        if "padding" in results:
            sample.padding = torch.from_numpy(results["padding"])
        image = torch.from_numpy(np.ascontiguousarray(results["img"]))
        return dict(inputs=image.permute(2, 0, 1), data_samples=sample)


@TRANSFORMS.register_module()
class SegmentsToInstances(BaseTransform):
    """Turn `segments` into what MMDetection's `LoadPanopticAnnotations` gives, with no panopticapi.

    Stock transforms and `PackDetInputs` or `PackSegInputs` may follow. The image and labels are
    padded to `pad_shape` if an earlier transform asked for it.

    Args:
        things_first: Insist on the class order that MMDetection's panoptic models assume.
    """

    def __init__(self, things_first: bool = True) -> None:
        self.things_first = things_first

    def transform(self, results: Results) -> Results:
        segments, is_thing = results.pop("segments"), results["dataset"].classes.is_thing
        if self.things_first and (np.diff(is_thing.astype(int)) > 0).any():
            raise InputError("MMDetection's models need `classes` to list things before stuff")
        if len(is_thing) > 255:
            raise InputError("stock models take 255 for void, and so at most 255 classes")
        height, width = results.get("pad_shape", segments.ids.shape)
        border = 0, height - segments.ids.shape[0], 0, width - segments.ids.shape[1]
        segments = segments.with_ids(cv2.copyMakeBorder(segments.ids, *border, cv2.BORDER_CONSTANT))
        image = cv2.copyMakeBorder(results["img"], *border, cv2.BORDER_CONSTANT, value=(128,) * 3)
        if "padding" in results:
            image[np.nonzero(results.pop("padding"))] = 128

        things = np.flatnonzero(
            is_thing[segments.labels] & ~segments.crowd & (segments.areas() > 0)
        )
        masks = BitmapMasks(
            (segments.ids == things[:, None, None] + 1).view(np.uint8), height, width
        )
        results.update(
            img=image,
            img_shape=(height, width),
            gt_masks=masks,
            gt_bboxes=masks.get_bboxes("hbox"),
            gt_bboxes_labels=segments.labels[things],
            gt_ignore_flags=np.zeros(len(things), bool),
            gt_seg_map=segments.semantic(void=255).astype(np.uint8),
            seg_fields=["gt_seg_map"],
        )
        return results
