"""The two encodings of a checkpoint's index: a LevelDB table, whose values are protobufs."""

from collections import defaultdict
from collections.abc import Iterator

import cramjam
import google_crc32c

MAX_INDEX_BYTES = 2**28  # the largest model's has about 2**19
_MAGIC = (0xDB4775248B80FB57).to_bytes(8, "little")
_FOOTER_BYTES = 48
_PLAIN, _SNAPPY = b"\0", b"\1"
_FIXED_BYTES = {1: 8, 5: 4}  # by protobuf's wire type


class FormatError(Exception):
    """A checkpoint's file is malformed. The message is the cause; its opener names the file."""


def checksum(data: bytes) -> int:
    """Compute the CRC-32C of the data, masked as LevelDB and TensorFlow store it."""
    crc = google_crc32c.value(data)
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32


class _Cursor:
    def __init__(self, data: bytes, position: int = 0) -> None:
        self.data, self.position = data, position

    def has_more(self) -> bool:
        return self.position < len(self.data)

    def take(self, count: int) -> bytes:
        start, self.position = self.position, self.position + count
        if self.position > len(self.data):
            raise FormatError("the index is corrupt: a record runs past its end")
        return self.data[start : self.position]

    def fixed(self, count: int) -> int:
        return int.from_bytes(self.take(count), "little")

    def varint(self) -> int:
        value = 0
        for shift in range(0, 64, 7):
            byte = self.fixed(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise FormatError("the index is corrupt: a number has no end")


class Message:
    """A protobuf's fields, by their numbers. A number that is absent is 0."""

    def __init__(self, data: bytes) -> None:
        self.numbers: dict[int, int] = defaultdict(int)
        self.parts: dict[int, list[bytes]] = defaultdict(list)
        cursor = _Cursor(data)
        while cursor.has_more():
            field, wire_type = divmod(cursor.varint(), 8)
            if wire_type == 0:
                self.numbers[field] = cursor.varint()
            elif wire_type == 2:
                self.parts[field].append(cursor.take(cursor.varint()))
            elif wire_type in _FIXED_BYTES:
                self.numbers[field] = cursor.fixed(_FIXED_BYTES[wire_type])
            else:
                raise FormatError("the index is corrupt: a field is of no known type")


def read_table(table: bytes) -> dict[bytes, bytes]:
    """Read and check all the keys and values of a LevelDB table."""
    if len(table) < _FOOTER_BYTES or not table.endswith(_MAGIC):
        raise FormatError("the index is truncated, or is not TensorFlow's")
    footer = _Cursor(table[-_FOOTER_BYTES:])
    footer.varint(), footer.varint()  # the handle of a block that checkpoints leave empty
    entries: dict[bytes, bytes] = {}
    for _, handle in _block(table, footer):
        for key, value in _block(table, _Cursor(handle)):
            if key in entries:
                raise FormatError(f"the index is corrupt: it lists {key!r} twice")
            entries[key] = value
    return entries


def _block(table: bytes, handle: _Cursor) -> Iterator[tuple[bytes, bytes]]:
    """The keys and values of the block whose offset and size `handle` reads next."""
    stored = _Cursor(table, handle.varint())
    block, compression = stored.take(handle.varint()), stored.take(1)
    if checksum(block + compression) != stored.fixed(4):
        raise FormatError("the index is corrupt: a block fails its checksum")
    block = _decompressed(block, compression)
    # A block ends with offsets for searching it and their count, 4 bytes each.
    end = len(block) - 4 * (int.from_bytes(block[-4:], "little") + 1)
    if end < 0:
        raise FormatError("the index is corrupt: a block is too short")
    cursor, key = _Cursor(block[:end]), b""
    while cursor.has_more():
        shared, further, size = cursor.varint(), cursor.varint(), cursor.varint()
        key = key[:shared] + cursor.take(further)
        yield key, cursor.take(size)


def _decompressed(block: bytes, compression: bytes) -> bytes:
    """Decompress a block. Google's own TensorFlow uses Snappy, and the open-source one nothing."""
    if compression == _PLAIN:
        return block
    if compression != _SNAPPY:
        raise FormatError(f"the index has a block with the unknown compression {compression[0]}")
    try:
        if cramjam.snappy.decompress_raw_len(block) > MAX_INDEX_BYTES:
            raise FormatError("the index is corrupt: a block claims to be too large")
        return bytes(cramjam.snappy.decompress_raw(block))
    except cramjam.DecompressionError:
        raise FormatError("the index is corrupt: a block is not valid Snappy") from None
