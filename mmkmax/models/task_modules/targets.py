"""A batch's labels, as id maps."""

from collections.abc import Sequence
from operator import le
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from mmkmax.errors import InputError
from mmkmax.models.task_modules.partial_labels import PartialLabels


class _Segments(NamedTuple):
    ids: Tensor  # (B, H, W); 0 is void
    labels: Tensor  # (B, S + 1) by id; -1 for void, crowd regions and unused ids


class Targets(_Segments):
    """A batch's labels: a map of segment ids for each image, and each segment's class.

    Pixels whose object is unknown are void in those two fields. If a set tells something of their
    class, that is in `partial`, which a loss is free to pass over.
    """

    partial: PartialLabels | None = None

    def with_partial(self, partial: PartialLabels | None) -> "Targets":
        """Copy the targets with these partial labels."""
        targets = Targets(*self)
        targets.partial = partial
        return targets

    @classmethod
    def from_samples(
        cls, samples: Sequence[Any], size: Sequence[int], is_thing: Tensor
    ) -> "Targets":
        """Gather the samples' labels, padded to `size`.

        It takes our `gt_segments`, or MMDetection's `gt_instances` with `gt_sem_seg`.
        """
        maps, labels = [], []
        for sample in samples:
            ids, own = _own(sample) if "gt_segments" in sample else _stock(sample, is_thing)
            # MMDetection's own labels may have been padded already.
            image = tuple(sample.get("img_shape", ids.shape)[:2])
            is_padded = "gt_segments" not in sample and all(map(le, image, ids.shape))
            if not (image == ids.shape or is_padded) or not all(map(le, ids.shape, size)):
                raise InputError(
                    f"{sample.get('img_path')}: the labels are {tuple(ids.shape)}, but the image "
                    f"is {min(image, tuple(size))}; a step of the pipeline resizes only one of them"
                )
            maps.append(F.pad(ids, (0, size[1] - ids.shape[1], 0, size[0] - ids.shape[0])).int())
            labels.append(F.pad(own, (1, 0), value=-1))
        whole = cls(torch.stack(maps), pad_sequence(labels, batch_first=True, padding_value=-1))
        return whole.with_partial(PartialLabels.from_samples(samples, whole.ids, len(is_thing)))

    def subsample(self, size: Sequence[int]) -> "Targets":
        """Return the labels of a map of `size`. Ids without a label become void.

        That is every s-th pixel, if a stride s of ours gives `size`. Any other map, as from patches
        of 14, takes the pixels that prediction's resize, with aligned corners, puts its own on.
        """
        ids, partial = _subsampled(self.ids, size), self.partial
        ids = ids * (Targets(ids, self.labels).semantic() >= 0).view_as(ids)
        partial = partial and partial._replace(ids=_subsampled(partial.ids, size))
        return Targets(ids, self.labels).with_partial(partial)

    def covered(self) -> Tensor:
        """Flag the pixels of which the labels tell anything, (B, h·w)."""
        labelled = self.ids.flatten(1) > 0
        return labelled | (self.partial.ids.flatten(1) > 0) if self.partial else labelled

    def by_class(self) -> tuple["Targets", Tensor | None]:
        """Make a segment of each partial region too, for a loss that needs no objects.

        With any, it also gives the classes that each segment may be, (B, S + 1, C), and a region
        that may be several has the label -1. Use it after `subsample`.
        """
        if not self.partial:
            return self, None
        regions, sets = self.partial
        ids = torch.where(regions > 0, regions + self.labels.shape[1], self.ids)
        own = self.labels[..., None]
        own = (own == torch.arange(sets.shape[2], device=own.device)) | (own < 0)
        singles = torch.where(sets.sum(2) == 1, sets.byte().argmax(2), -1)
        return Targets(ids, torch.cat([self.labels, singles], 1)), torch.cat([own, sets], 1)

    def semantic(self) -> Tensor:
        """Return each pixel's label, (B, H·W)."""
        return self.labels.gather(1, self.ids.flatten(1))

    def areas(self) -> Tensor:
        """Count the pixels of each id, (B, S + 1)."""
        ids = self.ids.flatten(1)
        return torch.zeros_like(self.labels).scatter_add_(1, ids, torch.ones_like(ids))


def _subsampled(ids: Tensor, size: Sequence[int]) -> Tensor:
    for stride in (1, 2, 4, 8, 16, 32, 64):
        if (strided := ids[:, ::stride, ::stride]).shape[1:] == tuple(size):
            return strided.long()
    for axis, side in zip((1, 2), size):
        pixels = torch.linspace(0, ids.shape[axis] - 1, side, device=ids.device)
        ids = ids.index_select(axis, pixels.round().long())
    return ids.long()


def _own(sample: Any) -> tuple[Tensor, Tensor]:
    segments = sample.gt_segments
    return segments.ids, segments.labels.masked_fill(segments.crowd, -1)


def _stock(sample: Any, is_thing: Tensor) -> tuple[Tensor, Tensor]:
    """Convert MMDetection's labels: ids 1 to C are the classes as stuff, and instances follow."""
    if "gt_instances" not in sample or "masks" not in sample.gt_instances:
        raise InputError(
            f"{sample.get('img_path')}: the sample has neither `gt_segments` nor instance masks; "
            "the pipeline needs `LoadPanopticLabels`, and `PackPanopticInputs` at its end"
        )
    num_classes, device = len(is_thing), is_thing.device
    masks = sample.gt_instances.masks
    masks = masks.bool() if torch.is_tensor(masks) else masks.to_tensor(torch.bool, device)
    ids = torch.zeros(masks.shape[1:], dtype=torch.long, device=device)
    if "gt_sem_seg" in sample:
        semantic = sample.gt_sem_seg.sem_seg[0].long()
        ignored = semantic == sample.gt_sem_seg.get("ignore_index", 255)
        ids = (semantic + 1).masked_fill(ignored | (semantic >= num_classes), 0)
    for index, mask in enumerate(masks):  # either may have been padded, but not the other
        ids[: mask.shape[0], : mask.shape[1]].masked_fill_(
            mask[: ids.shape[0], : ids.shape[1]], num_classes + 1 + index
        )
    # Pixels of a thing class that no instance covers are a crowd.
    stuff = torch.arange(num_classes, device=device).masked_fill(is_thing, -1)
    return ids, torch.cat([stuff, sample.gt_instances.labels])
