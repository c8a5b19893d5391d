"""Video files."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from mmengine.logging import print_log

from mmkmax.errors import InputError

VIDEO_SUFFIXES = {".mp4", ".m4v", ".avi", ".mov", ".mkv", ".webm", ".mpg", ".mpeg"}
_MAX_TIME_BASE = 65535  # of MPEG-4


def is_video(path: str | Path) -> bool:
    return Path(path).suffix.lower() in VIDEO_SUFFIXES


class Video:
    """Iterates once over BGR frames."""

    def __init__(self, path: Path) -> None:
        self.path, self._capture = path, cv2.VideoCapture(str(path.resolve()), cv2.CAP_FFMPEG)
        if not self._capture.isOpened():
            raise InputError(f"{path}: the video is truncated or unreadable")
        self.rate = self._capture.get(cv2.CAP_PROP_FPS) or 25.0

    @property
    def is_mpeg4(self) -> bool:
        """MPEG-4 Part 2, as `VideoWriter` writes it."""
        codes = (cv2.VideoWriter.fourcc(*name) for name in ("mp4v", "FMP4"))
        return self._capture.get(cv2.CAP_PROP_FOURCC) in codes

    def __len__(self) -> int:
        return max(0, int(self._capture.get(cv2.CAP_PROP_FRAME_COUNT)))

    def __iter__(self) -> Iterator[np.ndarray]:
        count = 0
        while (frame := self._capture.read()[1]) is not None:
            count += 1
            yield frame
        message = f"{self.path}: the video ends after {count} of {len(self)} frames"
        if count <= 0.9 * len(self):
            raise InputError(message)
        if count < len(self):  # no error, since some containers only estimate their length
            print_log(message, "current", logging.WARNING)


class VideoWriter:
    """Writes RGB frames as MPEG-4. The file appears with the first."""

    def __init__(self, path: Path, rate: float) -> None:
        self.path, self.rate = path, round(rate, max(0, int(math.log10(_MAX_TIME_BASE / rate))))
        self._writer: Any = None

    def write(self, frame: np.ndarray) -> None:
        if self._writer is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            codec, size = cv2.VideoWriter.fourcc(*"mp4v"), frame.shape[1::-1]
            self._writer = cv2.VideoWriter(str(self.path.resolve()), codec, self.rate, size)
            if not self._writer.isOpened():
                raise OSError(f"{self.path}: OpenCV cannot write this video")
        self._writer.write(cv2.cvtColor(frame, cv2.COLOR_RGB2BGR))

    def close(self) -> None:
        if self._writer is not None:
            self._writer.release()
