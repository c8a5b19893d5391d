"""Whether a video's file is shorter than it says.

Its stated number of frames cannot tell: a varying rate, a longer sound track and a trimmed start
all make that differ from what is decoded. But MP4, AVI, Matroska and WMV files are rows of chunks,
and each chunk states its bytes.
"""

from pathlib import Path

_MP4_STARTS = b"ftyp", b"moov", b"mdat", b"wide", b"free"
_WMV_HEADER, _WMV_DATA = b"\x30\x26\xb2\x75", b"\x36\x26\xb2\x75"
_MATROSKA_START = b"\x1a\x45\xdf\xa3"
_MATROSKA_PARTS = 0xA0, 0xA3, 0xBF, 0xE7, 0xEC  # blocks, checksums, times and padding


def is_cut_short(path: Path) -> bool:
    """Whether a video's file ends before its chunks do. An MPEG stream does not say: False."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        head = file.read(24)
        measure = {_MATROSKA_START: _matroska, b"RIFF": _avi, _WMV_HEADER: _wmv}.get(head[:4])
        measure = _mp4 if head[4:8] in _MP4_STARTS else measure
        while measure and position < size and (length := measure(head)):
            position = file.seek(min(position + length, size + 1))
            head = file.read(24)
    return position > size


# Each gives the bytes from a chunk's start to the next one's, or 0 if there is no more to learn.


def _mp4(head: bytes) -> int:
    if head[4:8] not in (*_MP4_STARTS, b"moof", b"sidx", b"uuid"):  # cameras append their own data
        return 0
    length = int.from_bytes(head[:4])
    return int.from_bytes(head[8:16]) if length == 1 else length


def _avi(head: bytes) -> int:
    length = int.from_bytes(head[4:8], "little")
    return 8 + length if head[:4] == b"RIFF" and length != 0xFFFFFFFF else 0


def _wmv(head: bytes) -> int:
    return int.from_bytes(head[16:], "little") if head[:4] in (_WMV_HEADER, _WMV_DATA) else 0


def _matroska(head: bytes) -> int:
    """Measure a chunk by its id and length, each as many bytes as the place of its first 1 bit."""
    start = 9 - head[0].bit_length()
    if (start != 4 and head[0] not in _MATROSKA_PARTS) or start >= len(head):
        return 0
    width = 9 - head[start].bit_length()
    unknown = 2 ** (7 * width) - 1  # as in a live recording, whose inner chunks are measured
    length = int.from_bytes(head[start : start + width]) & unknown
    return start + width + (0 if length == unknown else length)
