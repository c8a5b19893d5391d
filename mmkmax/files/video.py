"""Video files. PyAV rather than OpenCV, which hides damage and crops frames to even sides."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmkmax.errors import InputError
from mmkmax.files.containers import is_cut_short
from mmkmax.files.frames import shown, shown_width
from mmkmax.files.images import MAX_PIXELS

_MAX_TIME_BASE = 65535  # of MPEG-4
_MAX_RATE = 1000  # a file whose rate varies may state its clock's instead


class Frame(NamedTuple):
    image: np.ndarray  # BGR, as a player shows it
    seconds: float | None


class Video:
    """A video file.

    Iterating gives every frame that can be read, and then an error if any cannot.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._stream() as stream:
            self.rate = Fraction(min(stream.average_rate or stream.guessed_rate or 25, _MAX_RATE))
            self.codec = stream.codec_context.name
            self.stated_frames = stream.frames  # 0 if unknown; a trimmed clip shows fewer
            if shown_width(stream.width, stream.sample_aspect_ratio) * stream.height > MAX_PIXELS:
                raise InputError(
                    f"{path}: a frame has more than the limit of {MAX_PIXELS:,} pixels"
                )

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        import av  # only here, since its libraries can clash with those of OpenCV's windows

        try:
            with av.open(str(self.path.resolve()), metadata_errors="ignore") as container:
                stream = next(iter(container.streams.video), None)
                if stream is None or (not stream.codec_context and is_cut_short(self.path)):
                    raise InputError(f"{self.path}: the video is truncated, or has no pictures")
                if not stream.codec_context:
                    raise InputError(f"{self.path}: the video's codec is unsupported")
                yield stream
        except av.FFmpegError as error:
            cause = f"the video is truncated or unreadable ({error.strerror})"
            raise InputError(f"{self.path}: {cause}") from None

    def __iter__(self) -> Iterator[Frame]:
        from av import FFmpegError

        count, end, is_damaged = 0, 0, False
        with self._stream() as stream:
            for packet in stream.container.demux():
                if (time := packet.pts or packet.dts) and packet.time_base:
                    end = max(end, (time + (packet.duration or 0)) * packet.time_base)
                if packet.stream.index != stream.index:
                    continue
                matters = count > 0 or packet.is_keyframe  # a trimmed clip may start with leftovers
                try:
                    frames = packet.decode()
                except FFmpegError:
                    frames, is_damaged = [], is_damaged or matters
                for frame in frames:
                    count, is_damaged = count + 1, is_damaged or (matters and frame.is_corrupt)
                    yield Frame(shown(frame, stream), frame.time)
            # A file can have all its bytes and lack its end, as an unfinished download may.
            stated = (stream.container.duration or 0) / 1e6
            is_damaged |= 0 < end < 0.9 * stated - 2 / self.rate
        if is_damaged or not count or is_cut_short(self.path):
            cause = f"the video is truncated or damaged; {count} frame(s) could be read"
            raise InputError(f"{self.path}: {cause}")


@contextmanager
def video_writer(path: Path, rate: Fraction) -> Iterator[Callable[..., None]]:
    """Open an MPEG-4 file and yield `write(rgb, seconds)`. Frames keep their size and times."""
    import av

    path.parent.mkdir(parents=True, exist_ok=True)
    period = (1 / rate).limit_denominator(_MAX_TIME_BASE // 10)
    ticks = _MAX_TIME_BASE // period.denominator  # in a frame, if the rate is constant
    start, last = None, -ticks

    def write(image: np.ndarray, seconds: float | None = None) -> None:
        nonlocal start, last
        if start is None:
            start, (stream.height, stream.width) = seconds or 0, image.shape[:2]
        time = round(((seconds or 0) - start) * ticks / period)
        frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), "rgb24")
        frame.pts = last = time if time > last else last + ticks
        mux(frame)

    def mux(frame: Any) -> None:
        for packet in stream.encode(frame):
            packet.duration = ticks
            container.mux(packet)

    # In fragments until it is closed, so that a killed run's video still plays.
    options = dict(movflags="hybrid_fragmented+frag_keyframe", flush_packets="1")
    with av.open(str(path.resolve()), "w", "mp4", container_options=options) as container:
        stream: Any = container.add_stream("mpeg4", 1 / period, dict(qmin="3", qmax="3"))
        stream.codec_context.time_base = period / ticks
        yield write
        if start is not None:
            mux(None)
