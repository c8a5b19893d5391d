"""Our overlays behind MMEngine's visualiser interface."""

from pathlib import Path
from typing import Any

import numpy as np
from mmdet.registry import VISUALIZERS
from mmengine.dist import is_main_process
from mmengine.visualization import Visualizer

from mmkmax.files.images import write_image
from mmkmax.structures import ClassList, Segments
from mmkmax.structures.instances import laid_out
from mmkmax.visualization.canvas import grid, titled
from mmkmax.visualization.overlay import draw_segments


def draw_prediction(image: np.ndarray, sample: Any, classes: ClassList) -> np.ndarray:
    """Draw a data sample's panoptic result, or failing that its semantic one, or its instances."""
    field = sample.get("pred_panoptic_seg", sample.get("pred_sem_seg"))
    if field is None and "masks" in sample.get("pred_instances", ()):
        return draw_segments(image, laid_out(sample.pred_instances.to_dict()), classes)
    if field is None:
        return image
    segments = Segments.from_values(field.sem_seg[0].cpu().numpy(), len(classes))
    scores = sample.pred_segments_info.scores.tolist() if "pred_segments_info" in sample else ()
    return draw_segments(image, segments, classes, scores)


@VISUALIZERS.register_module()
class PanopticVisualizer(Visualizer):
    """Draws panoptic labels and results, with every segment's name.

    It takes the same calls as `DetLocalVisualizer`, whose overlays name no stuff.

    Args:
        name, vis_backends, save_dir: These and the others are those of MMEngine's `Visualizer`.
    """

    dataset_meta: Any = None  # MMEngine's is hidden from all but the first process
    _picture: np.ndarray | None = None

    def add_datasample(
        self,
        name: str,
        image: np.ndarray,
        data_sample: Any = None,
        draw_gt: bool = True,
        draw_pred: bool = True,
        show: bool = False,
        wait_time: float = 0,
        out_file: str | None = None,
        step: int = 0,
        **_: Any,
    ) -> None:
        """Draw a sample's ground truth and its prediction, side by side.

        Args:
            name, step: What the back ends file the picture under.
            image: (H, W, 3) RGB bytes.
            data_sample: The labels, the results or both.
            draw_gt, draw_pred: Which of those to draw.
            show, wait_time: Show the picture in a window, for so many seconds or, with 0, until a
                key.
            out_file: Write the picture here, and not to the back ends.
        """
        classes, panels = ClassList.from_metainfo(self.dataset_meta), {}
        if draw_gt and data_sample is not None and "gt_segments" in data_sample:
            truth = Segments.unpack(data_sample.gt_segments)
            panels["ground truth"] = draw_segments(image, truth, classes)
        if draw_pred and data_sample is not None:
            panels["prediction"] = draw_prediction(image, data_sample, classes)
        picture = next(iter(panels.values()), image)
        if len(panels) == 2:
            picture = grid([titled(panel, title) for title, panel in panels.items()], 2)

        if out_file:
            write_image(Path(out_file), picture)
        if is_main_process():
            self._picture = picture
            if show:
                self.show(picture, win_name=name, wait_time=wait_time)
            if not out_file:
                self.add_image(name, picture, step)

    def set_image(self, image: np.ndarray) -> None:
        self._picture = None
        super().set_image(image)

    def get_image(self) -> np.ndarray:
        """Return the last picture, without the slow round trip through Matplotlib."""
        return super().get_image() if self._picture is None else self._picture
