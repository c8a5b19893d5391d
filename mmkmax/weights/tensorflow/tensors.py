"""A checkpoint's tensors, one at a time, each checked against its stored checksum."""

import gzip
import lzma
import math
import tarfile
import zlib
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from mmkmax.errors import InputError
from mmkmax.weights.tensorflow.encoding import (
    MAX_INDEX_BYTES,
    FormatError,
    Message,
    checksum,
    read_table,
)
from mmkmax.weights.tensorflow.sources import Part, checkpoint_parts

_FLOAT32 = 1
_MAX_AXES = 32  # NumPy's limit
_ARCHIVE_ERRORS = tarfile.TarError, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError


class _Entry(NamedTuple):
    shard: int
    offset: int
    size: int
    key: str
    shape: tuple[int, ...]
    checksum: int


def read_tensors(
    source: str | Path, is_wanted: Callable[[str], object]
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a TensorFlow checkpoint's wanted keys and values. No others are held in memory."""
    try:
        with checkpoint_parts(source) as parts:
            num_shards, entries = _read_index(parts[".index"], is_wanted)
            # In the files' order, since an archive can only be read forwards.
            for shard, group in groupby(sorted(entries), lambda entry: entry.shard):
                suffix = f".data-{shard:05}-of-{num_shards:05}"
                if suffix not in parts:
                    raise FormatError(f"its file that ends in {suffix} is missing")
                with parts[suffix].open() as file:
                    for entry in group:
                        if entry.offset + entry.size > parts[suffix].size:
                            raise FormatError(f"its file that ends in {suffix} is truncated")
                        yield entry.key, _read_value(file, entry)
    except FormatError as error:
        raise InputError(f"{source}: {error}") from None
    except _ARCHIVE_ERRORS as error:
        cause = str(error).partition(":\n")[0]
        raise InputError(f"{source}: the archive is truncated or corrupt ({cause})") from None


def _read_index(index: Part, is_wanted: Callable[[str], object]) -> tuple[int, list[_Entry]]:
    if index.size > MAX_INDEX_BYTES:
        raise FormatError("the index is too large to be TensorFlow's")
    with index.open() as file:
        table = read_table(file.read())
    if b"" not in table:
        raise FormatError("the index is corrupt: it has no header")
    header = Message(table.pop(b""))
    if header.numbers[2]:
        raise FormatError("its values are big-endian, and only little-endian ones can be read")
    keys = {key.decode(errors="backslashreplace"): value for key, value in table.items()}
    return header.numbers[1], [_entry(key, Message(keys[key])) for key in keys if is_wanted(key)]


def _entry(key: str, message: Message) -> _Entry:
    dtype, shard, offset, size, stored_sum = (message.numbers[field] for field in (1, 3, 4, 5, 6))
    if dtype != _FLOAT32 or message.parts[7]:
        raise FormatError(f"{key!r} is not float32, or is stored in slices")
    axes = Message(b"".join(message.parts[2])).parts[2]
    shape = tuple(Message(axis).numbers[1] for axis in axes)
    if len(shape) > _MAX_AXES or not 0 < size == 4 * math.prod(shape):
        raise FormatError(f"the index is corrupt: the size of {key!r} does not fit its shape")
    return _Entry(shard, offset, size, key, shape, stored_sum)


def _read_value(file: IO[bytes], entry: _Entry) -> np.ndarray:
    file.seek(entry.offset)
    data = file.read(entry.size)
    if checksum(data) != entry.checksum:
        raise FormatError(f"the data is corrupt: {entry.key!r} fails its checksum")
    return np.frombuffer(data, "<f4").reshape(entry.shape)
