import contextlib
import gzip
import random
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from mmkmax.errors import InputError
from mmkmax.weights.tensorflow import is_tensorflow, read_tensors
from mmkmax.weights.tensorflow.encoding import read_table
from tests.support import real_data
from tests.weights.support import (
    block,
    checkpoint_files,
    damaged,
    entries_and_shards,
    number,
    packed,
    part,
    sealed,
    snappy,
    table,
    varint,
    write_files,
)

TENSORS = {
    "a/kernel": np.arange(24, dtype=np.float32).reshape(2, 3, 4),
    "a/bias": np.ones(3, np.float32),
    "b": np.array(7, np.float32),
    "c": np.full((40, 2), -1, np.float32),
}
INDEX, DATA = "model/ckpt-9.index", "model/ckpt-9.data-00000-of-00001"


def read(source):
    return dict(read_tensors(source, lambda key: key != "skipped"))


def assert_whole(source):
    found = read(source)
    assert found.keys() == TENSORS.keys()
    for key, value in TENSORS.items():
        np.testing.assert_array_equal(found[key], value, strict=True)


@pytest.mark.parametrize(
    "source",
    ["model/ckpt-9", INDEX, "model/ckpt-9.data-00001-of-00003", "model", ".", "a.tar.gz", "a (1)"],
)
def test_every_way_to_name_a_checkpoint_of_several_shards(source):
    files = checkpoint_files(TENSORS, 3) | {"model/._ckpt-9.index": b"macOS", "model/notes": b""}
    write_files(files | dict.fromkeys(["a.tar.gz", "a (1)"], packed(dict(reversed(files.items())))))
    assert is_tensorflow(source)
    assert_whole(source)


def test_plain_and_compressed_blocks_in_one_index():
    """TensorFlow leaves a block plain where Snappy saves too little."""
    stores = iter([snappy, sealed, snappy])
    index = table(block(ENTRIES[:2]), block(ENTRIES[2:]), store=lambda one: next(stores)(one))
    write_files(checkpoint_files(TENSORS) | {INDEX: index})
    assert_whole("model")


def test_a_whole_checkpoint_that_google_wrote():
    found = read_tensors(real_data("parity/google_written/variables"), lambda key: "VALUE" in key)
    assert {key[0]: value.item() for key, value in found} == dict(a=0.5, b=2, c=3)


def test_a_larger_index_that_google_wrote():
    path = real_data("parity/google_written/larger.index")
    index = path.read_bytes()
    assert len(read_table(index)) == 221
    with pytest.raises(InputError, match=r"larger\.index: its file .*data-\d+-of-\d+ is missing"):
        dict(read_tensors(path, lambda key: "kernel" in key))
    write_files({"damaged.index": index[:999] + bytes([index[999] ^ 1]) + index[1000:]})
    with pytest.raises(InputError, match=r"^damaged\.index: .*a block fails its checksum"):
        read("damaged.index")


def test_an_archive_that_a_server_or_browser_has_decompressed():
    write_files({"a.tar.gz": gzip.decompress(packed(checkpoint_files(TENSORS)))})
    assert_whole("a.tar.gz")


def test_other_files_are_not_taken_for_tensorflows():
    write_files(checkpoint_files(TENSORS) | {"model/ckpt-9.pth": b"PK", "empty/notes": b""})
    for source in ("model/ckpt-9.pth", "model/ckpt-", "empty", "absent", "http://127.0.0.1/a.pth"):
        assert not is_tensorflow(source)


def test_of_several_checkpoints_one_must_be_chosen():
    write_files(checkpoint_files(TENSORS) | checkpoint_files({}, prefix="model/ckpt-90"))
    with pytest.raises(InputError, match=r"several checkpoints.*'model/ckpt-9', 'model/ckpt-90'"):
        read("model")
    assert_whole("model/ckpt-9")


@pytest.mark.parametrize("source", ["model", "a.tar.gz"])
@pytest.mark.parametrize("noted", ["ckpt-9", "/their/machine/ckpt-9"])
def test_of_several_checkpoints_the_one_that_tensorflow_noted_is_read(source, noted):
    note = f'model_checkpoint_path: "{noted}"\nall_model_checkpoint_paths: "ckpt-90"\n'
    files = checkpoint_files(TENSORS) | {"model/checkpoint": note.encode()}
    for other in ("model/ckpt-90", "model/export/variables/variables"):
        files |= checkpoint_files({}, prefix=other)
    write_files(files | {"a.tar.gz": packed({f"./{name}": files[name] for name in files})})
    assert_whole(source)


@pytest.mark.parametrize("source", ["model", "a.tar.gz"])
def test_what_is_skipped_is_never_in_memory(source):
    files = checkpoint_files({"skipped": np.zeros(2**22), "z": np.ones(1, np.float32)})
    write_files(files | {"a.tar.gz": packed(files)})
    tracemalloc.start()
    try:
        assert list(read(source)) == ["z"]
        assert tracemalloc.get_traced_memory()[1] < 2**23  # a quarter of it
    finally:
        tracemalloc.stop()


def test_no_member_of_an_archive_is_written_or_followed(tmp_path):
    Path("inner").mkdir()
    files = checkpoint_files(TENSORS)
    escapes = {"../escaped": b"x", str(tmp_path / "absolute"): b"x"}
    write_files({"inner/a.tar.gz": packed(files | escapes)})
    with contextlib.chdir("inner"):
        assert_whole("a.tar.gz")
    assert [path.name for path in tmp_path.rglob("*")] == ["inner", "a.tar.gz"]

    write_files(files)
    with tarfile.open("linked.tar", "w") as archive:
        archive.add(INDEX)
        link = tarfile.TarInfo(DATA)
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / DATA)
        archive.addfile(link)
    with pytest.raises(InputError, match="is missing"):
        read("linked.tar")


ENTRIES = entries_and_shards(TENSORS)[0]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (INDEX, lambda data: data[:-1], "index is truncated"),
        (INDEX, lambda data: b"", "index is truncated"),
        (INDEX, lambda data: data.replace(b"bias", b"bies"), "block fails its checksum"),
        (INDEX, lambda _: table(b"", store=lambda one: sealed(one, b"\2")), "compression 2"),
        (INDEX, lambda _: table(b"", store=lambda _: sealed(b"\x09ab", b"\1")), "not valid Snappy"),
        (INDEX, lambda _: table(b"", store=lambda _: sealed(varint(2**31), b"\1")), "too large"),
        (INDEX, lambda _: table(block(ENTRIES[1:])), "no header"),
        (INDEX, lambda _: table(block(ENTRIES + ENTRIES[-1:])), "twice"),
        (INDEX, lambda _: table(block([(b"", number(1, 1) + number(2, 1))])), "big-endian"),
        (INDEX, lambda _: table(block([*ENTRIES, (b"d", number(1, 19))])), "'d' is not float32"),
        (INDEX, lambda _: table(block([*ENTRIES, (b"d", number(1, 1) + part(7, b""))])), "slices"),
        (INDEX, None, "no `.index` file"),
        (DATA, lambda data: data[:-1], "00001 is truncated"),
        (DATA, lambda data: data[:-1] + b"?", "'c' fails its checksum"),
        (DATA, None, "00001 is missing"),
    ],
)
def test_faults_are_named(name, change, message):
    files = checkpoint_files(TENSORS)
    data = files.pop(name)
    files |= {name: change(data)} if change else {}
    write_files(files | {"a.tar.gz": packed(files)})
    for source in ("model/ckpt-9", "a.tar.gz"):
        with pytest.raises(InputError, match=f"^{source}: .*{message}"):
            read(source)


@pytest.mark.parametrize("length", [0, 5, 700, -4])
def test_a_truncated_archive_is_refused(length):
    write_files({"a.tar.gz": packed(checkpoint_files(TENSORS))[:length]})
    with pytest.raises(InputError, match=r"^a\.tar\.gz: the archive is truncated or corrupt"):
        read("a.tar.gz")


@pytest.mark.parametrize("name", [INDEX, DATA, "a.tar.gz"])
def test_fuzzed_files_are_refused_or_read_whole(name):
    files, generator, refused = checkpoint_files(TENSORS), random.Random(0), 0
    write_files(files)
    data = files.get(name) or packed(files)
    for _ in range(500):
        Path(name).write_bytes(damaged(data, generator))
        try:
            assert_whole(name)
        except InputError:
            refused += 1
    assert refused > 350


def test_fuzzed_snappy_behind_a_right_checksum_raises_nothing_else():
    write_files(checkpoint_files(TENSORS))
    generator, refused = random.Random(2), 0

    def store(content):
        return sealed(damaged(snappy(content)[:-5], generator), b"\1")

    for _ in range(300):
        Path(INDEX).write_bytes(table(block(ENTRIES), store=store))
        try:
            read(INDEX)
        except InputError as error:
            refused += "Snappy" in str(error)
    assert refused > 100


def test_fuzzing_behind_the_indexs_checksums_raises_nothing_else():
    write_files(checkpoint_files(TENSORS))
    generator, causes = random.Random(1), set()
    stored = {value.tobytes() for value in TENSORS.values()}
    for _ in range(2000):
        Path(INDEX).write_bytes(table(damaged(block(ENTRIES), generator)))
        try:
            assert {value.tobytes() for value in read(INDEX).values()} <= stored
        except InputError as error:
            causes.add(str(error).split()[-1])
    assert causes >= {"end", "type", "short", "shape", "checksum", "slices"}
