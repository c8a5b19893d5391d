"""On a CPU, MMDetection fails to paste a mask whose box lies outside the image.

QueryInst gives such boxes, in the padding, until it is well trained.
"""

from functools import wraps
from typing import Any

from torch import Tensor


def install() -> None:
    """Patch MMDetection's mask pasting to skip its shortcut for boxes outside the image."""
    from mmdet.models.roi_heads.mask_heads import fcn_mask_head

    paste = fcn_mask_head._do_paste_mask

    @wraps(paste)
    def pasted(
        masks: Tensor, boxes: Tensor, img_h: int, img_w: int, skip_empty: bool = True
    ) -> Any:
        if skip_empty:  # the shortcut that visits only the boxes' own pixels
            ends = boxes[:, 2:4].minimum(boxes.new_tensor([img_w, img_h]))
            skip_empty = bool((boxes[:, :2].clamp(min=0) <= ends).all())
        return paste(masks, boxes, img_h, img_w, skip_empty)

    fcn_mask_head._do_paste_mask = pasted
