"""What our metrics and submission writers share."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from mmengine.evaluator import BaseMetric

from mmkmax.structures import ClassList


class PerImageMetric(BaseMetric):
    """The base of metrics that keep one result for each image.

    MMEngine can then drop the images that only pad a process's share.

    Args:
        collect_device: "gpu" gathers the results through the process group, on a CPU too; "cpu"
            needs a shared disk.
        kwargs: `prefix` and `collect_dir`, as for MMEngine's `BaseMetric`.
    """

    default_prefix = ""

    def __init__(self, collect_device: str = "gpu", **kwargs: Any) -> None:
        # MMEngine's "gpu" means through the process group, on a CPU too; "cpu" needs a shared disk.
        super().__init__(collect_device, **kwargs)

    @cached_property
    def classes(self) -> ClassList:
        return ClassList.from_metainfo(self.dataset_meta)

    def process(self, data_batch: Any, data_samples: Sequence[Mapping[str, Any]]) -> None:
        self.results.extend(map(self.process_image, data_samples))

    def process_image(self, sample: Mapping[str, Any]) -> Any:
        """Return what to keep of one image, whose data sample has been turned into a dict."""
        raise NotImplementedError
