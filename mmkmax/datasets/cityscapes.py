"""Cityscapes, as the official scripts and Detectron2 prepare it."""

import re
from pathlib import Path
from typing import Any

from mmdet.registry import DATASETS

from mmkmax.datasets.panoptic import KMaXPanopticDataset
from mmkmax.files.annotations import AnnotationFile
from mmkmax.structures import ClassSpec, known_classes


def frame_name(file_name: str) -> str:
    """Take `city_sequence_frame` from the name of any of a frame's files."""
    return re.sub(r"_(gtFine|leftImg8bit).*", "", Path(file_name).stem)


@DATASETS.register_module()
class KMaXCityscapesDataset(KMaXPanopticDataset):
    """Reads Cityscapes' panoptic files, with label ids or with train ids.

    Args:
        classes: The classes, as for the model. By default Cityscapes' 19.
        instance_ids_dir: The split's `gtFine` folder under `data_root`, for the official AP.
        **kwargs: As for `KMaXPanopticDataset`.
    """

    def __init__(
        self, classes: ClassSpec = "cityscapes", instance_ids_dir: str | None = None, **kwargs: Any
    ) -> None:
        self.instance_ids_dir = instance_ids_dir
        super().__init__(classes, **kwargs)

    def open_annotations(self) -> AnnotationFile:
        """Read the annotation file, adding any missing lists and mending the images' names."""
        file = super().open_annotations()
        if "categories" not in file.document:  # the official name then tells which ids it uses
            train_ids = "trainId" in Path(self.ann_file).name
            file.document["categories"] = [
                dict(entry, id=label) if train_ids else entry
                for label, entry in enumerate(known_classes.cityscapes().entries())
            ]
        if "images" not in file.document:
            file.document["images"] = [
                dict(id=entry.get("image_id"), file_name=entry.get("file_name", ""))
                for entry in file.document.get("annotations", ())
            ]
        # The official script leaves out the city's folder, and names images that do not exist.
        for image in file.document["images"]:
            frame = frame_name(image.get("file_name", ""))
            name, city = f"{frame}_leftImg8bit.png", frame.rsplit("_", 2)[0]
            is_flat = Path(self.data_prefix["img"], name).is_file()
            image["file_name"] = name if is_flat else f"{city}/{name}"
        return file

    def get_data_info(self, idx: int) -> dict[str, Any]:
        """Give an image's record, with the path of its instance ids if their folder is set."""
        info = super().get_data_info(idx)
        if self.instance_ids_dir:
            name = info["img_name"].replace("_leftImg8bit", "_gtFine_instanceIds")
            info["instances_file"] = str(Path(self.data_root or "", self.instance_ids_dir, name))
        return info
