"""Several datasets as one."""

from mmengine.dataset import ConcatDataset
from mmengine.registry import DATASETS


@DATASETS.register_module()
class KMaXConcatDataset(ConcatDataset):
    """Joins datasets as MMEngine's does, and tells `ClassBalancedDataset` each image's classes."""

    def get_cat_ids(self, idx: int) -> list[int]:
        """List the classes in an image."""
        part, index = self._get_ori_dataset_idx(idx)
        return self.datasets[part].get_cat_ids(index)
