"""Outlining the object in a box with SAM 2.1, through `transformers`."""

from collections.abc import Iterator
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from PIL import Image

from mmkmax.compat.devices import chosen_device
from mmkmax.compat.hugging_face import quiet_loading
from mmkmax.errors import InputError
from mmkmax.files.hub import mend_cache

DEFAULT_SAM = "facebook/sam2.1-hiera-tiny"
_MEAN, _STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_LEAST_FILL = 0.05  # of a box; with less, SAM has found nothing, and the whole box is the outline


class SamOutliner:
    """Outlines objects in their boxes. SAM sees a close window around each, not the whole image.

    Args:
        name: A SAM 2 or 2.1 on the Hugging Face Hub, or its folder.
        side: The windows are resized to this. SAM's own 1,024 would take 16 times as long as 256.
        context: A window is this many times as wide as its box's longer side.
    """

    def __init__(self, name: str, side: int = 384, context: float = 2.5) -> None:
        if not find_spec("transformers"):
            raise InputError("--outline-boxes needs `pip install transformers`")
        self.name, self.side, self.context = name, side, context

    @cached_property
    def _model(self) -> Any:
        from transformers import Sam2Config, Sam2Model

        if not Path(self.name).is_dir():
            mend_cache(f"hf://{self.name}", "a SAM 2")
        if not str(Sam2Config.get_config_dict(self.name)[0].get("model_type")).startswith("sam2"):
            raise InputError(f"{self.name}: it is not a SAM 2 or 2.1 of `transformers`")
        try:
            with quiet_loading():  # of the parts for video
                config: Any = Sam2Config.from_pretrained(self.name)
                config.prompt_encoder_config.image_size = self.side
                sizes = [[self.side // stride] * 2 for stride in (4, 8, 16)]
                config.vision_config.backbone_feature_sizes = sizes
                model: Any = Sam2Model.from_pretrained(self.name, config=config)
        except OSError as error:
            raise InputError(f"{self.name}: {error}") from None
        return model.to(chosen_device(None)).eval()

    def __call__(self, image: np.ndarray, boxes: np.ndarray) -> list[np.ndarray]:
        """Give each box a mask of its own size.

        Args:
            image: (H, W, 3) RGB bytes.
            boxes: Whole left, top, right and bottom edges, (N, 4), in the image and not empty.
        """
        masks: dict[int, np.ndarray] = {}
        for window, members in self._windows(boxes, image.shape[:2]):
            own = boxes[members] - np.tile(window[:2], 2)
            left, top, right, bottom = window
            found = self._outline(image[top:bottom, left:right], own)
            masks.update(zip(members.tolist(), found))
        return [masks[index] for index in range(len(boxes))]

    def _windows(
        self, boxes: np.ndarray, size: tuple[int, ...]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield a window and the boxes that it serves: its own, and any like it that lie within."""
        sides, limit = (boxes[:, 2:] - boxes[:, :2]).max(1), np.array(size[::-1])
        is_left = np.ones(len(boxes), bool)
        for index in np.argsort(-sides, kind="stable"):
            if not is_left[index]:
                continue
            extent = np.minimum(round(self.context * sides[index]), limit)
            start = ((boxes[index, :2] + boxes[index, 2:] - extent) // 2).clip(0, limit - extent)
            is_inside = ((boxes[:, :2] >= start) & (boxes[:, 2:] <= start + extent)).all(1)
            members = np.flatnonzero(is_left & is_inside & (2 * sides >= sides[index]))
            is_left[members] = False
            yield np.append(start, start + extent), members

    @torch.inference_mode()
    def _outline(self, window: np.ndarray, boxes: np.ndarray) -> Iterator[np.ndarray]:
        size, model = window.shape[1::-1], self._model
        resized = Image.fromarray(window).resize((self.side,) * 2, Image.Resampling.BICUBIC)
        pixels = torch.from_numpy((np.asarray(resized) / 255 - _MEAN) / _STD).permute(2, 0, 1)
        corners = torch.from_numpy(boxes * self.side / np.tile(size, 2))
        inputs = (one[None].to(model.device, model.dtype) for one in (pixels, corners))
        outputs = model(next(inputs), input_boxes=next(inputs), multimask_output=False)
        for logits, box in zip(outputs.pred_masks[0, :, 0].float().cpu().numpy(), boxes):
            mask = cv2.resize(logits, size)[box[1] : box[3], box[0] : box[2]] > 0
            yield mask if mask.mean() >= _LEAST_FILL else np.ones_like(mask)
