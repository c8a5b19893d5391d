"""The ends of a pipeline: a sample for our model, or the labels that stock models take."""

from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import torch
from mmcv.transforms import BaseTransform
from mmdet.registry import TRANSFORMS
from mmdet.structures import DetDataSample
from mmdet.structures.mask import BitmapMasks
from mmengine.structures import PixelData

from mmkmax.datasets.transforms.loading import Results
from mmkmax.errors import InputError
from mmkmax.files.images import Reading
from mmkmax.structures.segments import REST

_META_KEYS = (
    *("img_id", "img_path", "img_name", "output_stem", "paste_path", "instances_file"),
    *("ori_shape", "img_shape", "pad_shape", "scale_factor", "tiling", "tta"),
    *("contexts", "origins", "cache_uses", "promise", *Reading._fields),
)
_PACKED_APART = "void", "padding"
_NOT_STOCK = ", and only our own models can use labels that are partial in that way"


@TRANSFORMS.register_module()
class PackPanopticInputs(BaseTransform):
    """Packs a sample for our models: the image as `inputs`, and a `DetDataSample` of its labels.

    Args:
        meta_keys: Keys of the pipeline's results to keep in the sample's metainfo, beside those
            that the model and the metrics need. As for `PackDetInputs`, a sample may lack any.
    """

    meta_keys: Sequence[str] = ()

    def __init__(self, meta_keys: Sequence[str] = ()) -> None:
        is_list = isinstance(meta_keys, list | tuple)
        if not is_list or not all(isinstance(key, str) for key in meta_keys):
            raise InputError(f"`meta_keys` is {meta_keys!r}, not a list of names")
        self.meta_keys = tuple(meta_keys)

    def transform(self, results: Results) -> Results:
        keys = *_META_KEYS, *(key for key in self.meta_keys if key not in _PACKED_APART)
        sample = DetDataSample(metainfo={key: results[key] for key in keys if key in results})
        if "void" in results and getattr(results.get("dataset"), "test_mode", True):
            # The model leaves out `void`. With labels the metric does, for any model alike.
            key = "gt_void" if results.keys() & {"segments", "gt_seg_map"} else "void"
            sample.set_metainfo({key: results["void"]})
        if "segments" in results:
            sample.gt_segments = results["segments"].pack()
        if "gt_seg_map" in results:
            sample.gt_sem_seg = PixelData(sem_seg=torch.from_numpy(results["gt_seg_map"][None]))
        if "padding" in results:
            sample.padding = torch.from_numpy(results["padding"])
        image = torch.from_numpy(np.ascontiguousarray(results["img"]))
        return dict(inputs=image.permute(2, 0, 1), data_samples=sample)


@TRANSFORMS.register_module()
class SegmentsToSemantic(BaseTransform):
    """Turn `segments` into the `gt_seg_map` that MMSegmentation's transforms and models take.

    Args:
        with_rest: Give the rest of an exhaustive set the label after the last class. Only a
            `KMaXSemanticHead` takes that, with `promise` among the `meta_keys` of `PackSegInputs`.
    """

    with_rest = False

    def __init__(self, with_rest: bool = False) -> None:
        self.with_rest = with_rest

    def transform(self, results: Results) -> Results:
        if (segments := results.get("segments")) is not None:
            if (count := len(results["dataset"].classes)) + self.with_rest > 255:
                raise InputError("stock models take 255 for void, and so at most 255 classes")
            if "promise" in results and results["promise"].exhaustive and not self.with_rest:
                raise InputError(f"{results['img_path']}: its set is exhaustive{_NOT_STOCK}")
            labels = np.where(segments.labels == REST, count, segments.labels)
            semantic = replace(segments, labels=labels).semantic(void=255)
            results["gt_seg_map"] = semantic.astype(np.uint8)
            results["seg_fields"] = ["gt_seg_map"]
        return results


@TRANSFORMS.register_module()
class SegmentsToInstances(SegmentsToSemantic):
    """Give what MMDetection's `LoadPanopticAnnotations` gives, with no need of panopticapi.

    Args:
        with_seg: Also give the semantic labels, `gt_seg_map`.
    """

    def __init__(self, with_seg: bool = True) -> None:
        self.with_seg = with_seg

    def transform(self, results: Results) -> Results:
        segments, is_thing = results["segments"], results["dataset"].classes.is_thing
        if "promise" in results and results["promise"].is_partial:
            cause = "its set is exhaustive, or has class masks of things"
            raise InputError(f"{results['img_path']}: {cause}{_NOT_STOCK}")
        if (np.diff(is_thing.astype(int)) > 0).any():
            raise InputError("MMDetection's models need `classes` to list things before stuff")
        things = np.flatnonzero(
            is_thing[segments.labels] & ~segments.crowd & (segments.areas() > 0)
        )
        bitmaps = (segments.ids == things[:, None, None] + 1).view(np.uint8)
        masks = BitmapMasks(bitmaps, *segments.ids.shape)
        return (super().transform(results) if self.with_seg else results) | dict(
            # Steps that mix images copy all that a sample holds.
            dataset=SimpleNamespace(classes=results["dataset"].classes),
            gt_masks=masks,
            gt_bboxes=masks.get_bboxes("hbox"),
            gt_bboxes_labels=segments.labels[things],
            gt_ignore_flags=np.zeros(len(things), bool),
        )
