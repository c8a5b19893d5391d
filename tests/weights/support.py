"""TensorFlow's files written afresh, and a web server, for the tests of published weights."""

import io
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

import cramjam
import numpy as np

from mmkmax.weights.deeplab2 import converted_key
from mmkmax.weights.published import COCO, config_name
from mmkmax.weights.tensorflow.encoding import checksum
from tests.parity import case, stored_json

TINY_TF, TINY_RELEASE = config_name("convnext-t_tf", COCO), config_name("convnext-t", COCO)
SUFFIX = "/.ATTRIBUTES/VARIABLE_VALUE"


def varint(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def number(field, value):
    return varint(field << 3) + varint(value)


def part(field, data):
    return varint(field << 3 | 2) + varint(len(data)) + data


def block(entries):
    records = (
        b"\0" + varint(len(key)) + varint(len(value)) + key + value for key, value in entries
    )
    return b"".join(records) + bytes(4) + (1).to_bytes(4, "little")


def sealed(content, compression=b"\0"):
    return content + compression + checksum(content + compression).to_bytes(4, "little")


def snappy(content):
    return sealed(bytes(cramjam.snappy.compress_raw(content)), b"\1")


def table(*data_blocks, store=sealed):
    """An index whose checksums are right whatever its blocks hold."""
    stored = b""

    def handle(content):
        nonlocal stored
        offset, stored = len(stored), stored + store(content)
        return varint(offset) + varint(len(stored) - offset - 5)

    index = block([(b"~", handle(one)) for one in data_blocks])
    footer = bytes(2) + handle(index)
    return stored + footer.ljust(40, b"\0") + bytes.fromhex("57fb808b247547db")


def entries_and_shards(tensors, num_shards=1):
    entries, shards = [(b"", number(1, num_shards))], [bytearray() for _ in range(num_shards)]
    for index, (key, value) in enumerate(sorted(tensors.items())):
        shard, data = index % num_shards, value.tobytes()
        fields = (
            number(1, 1 if value.dtype == np.float32 else 9),
            part(2, b"".join(part(2, number(1, size)) for size in value.shape)),
            number(3, shard) + number(4, len(shards[shard])) + number(5, len(data)),
            varint(6 << 3 | 5) + checksum(data).to_bytes(4, "little"),
        )
        entries.append((key.encode(), b"".join(fields)))
        shards[shard] += data
    return entries, shards


def checkpoint_files(tensors, num_shards=1, prefix="model/ckpt-9"):
    """Compressed, as Google's are, with three entries a block."""
    entries, shards = entries_and_shards(tensors, num_shards)
    blocks = (block(entries[start : start + 3]) for start in range(0, len(entries), 3))
    files = {f"{prefix}.data-{i:05}-of-{num_shards:05}": data for i, data in enumerate(shards)}
    return files | {f"{prefix}.index": table(*blocks, store=snappy)}


def write_files(files):
    for name, data in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data)


def packed(files):
    """A .tar.gz file's bytes."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz", compresslevel=0) as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def damaged(data, generator):
    data, start = bytearray(data), generator.randrange(len(data))
    stop = generator.choice([start, start + 1, start + 1, start + 9, len(data)])
    data[start:stop] = generator.randbytes(generator.choice([0, 1, 1, 9]))
    return bytes(data)


def narrow_tensors(model):
    """TensorFlow's own keys for a ConvNeXt model, with random values of `model`'s sizes."""
    own, generator, tensors = model.state_dict(), np.random.default_rng(0), {}
    for key, full_shape, _ in stored_json(case("tf_coco_convnext-t")["manifest"]):
        if converted_key(key) not in own:
            continue
        shape = tuple(own[converted_key(key)].shape)
        if "depthwise_kernel" in key:
            shape = (*shape[2:], *shape[:2])
        elif "kernel/" in key:
            shape = (*shape[2:], shape[1], shape[0])[-len(full_shape) :]
        elif "cluster_centers" in key:
            shape = (1, *shape)
        low, high = (0.5, 1) if "variance" in key or "gamma" in key else (-0.2, 0.2)
        tensors[key] = generator.uniform(low, high, shape).astype(np.float32)
    return tensors


class Reply(NamedTuple):
    body: bytes
    headers: tuple[tuple[str, str], ...] = ()
    sent: int | None = None  # bytes, before the connection drops


class Server(ThreadingHTTPServer):
    """Gives `replies`, by path, on loopback, and notes each path in `asked`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.replies, self.asked = f"http://127.0.0.1:{self.server_port}", {}, []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        reply = self.server.replies.get(self.path)
        if reply is None:
            self.send_error(404)
            return
        self.send_response(200)
        for header in (("Content-Length", str(len(reply.body))), *reply.headers):
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(reply.body[: reply.sent])

    def log_message(self, *_):
        pass
