import os
import shutil

import numpy as np
import pytest

from mmkmax.files.caches import ArrayCache


def filled(value):
    return lambda: np.full(1000, value, np.uint8)


def test_an_array_is_made_once_even_by_another_process(tmp_path):
    ArrayCache(tmp_path / "cache", 1e6).get("a", filled(1))
    assert (ArrayCache(tmp_path / "cache", 1e6).get("a", pytest.fail) == 1).all()


def test_the_folder_stays_within_its_bound_and_keeps_what_is_in_use(tmp_path):
    cache = ArrayCache(tmp_path, 5000)
    (tmp_path / ".left.partial").write_bytes(bytes(9000))  # by a kill
    os.utime(tmp_path / ".left.partial", (0, 0))
    cache.get("often", filled(99))
    for value in range(12):
        cache.get(f"once-{value}", filled(value))
        os.utime(tmp_path / f"once-{value}.npy", (value + 1,) * 2)  # the clock is too coarse
        assert cache.get("often", pytest.fail)[0] == 99
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 5000


def test_many_processes_keep_to_one_bound(tmp_path):
    caches = [ArrayCache(tmp_path, 10_000) for _ in range(8)]
    for value in range(32):
        caches[value % 8].get(str(value), filled(value))
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 10_000


@pytest.mark.parametrize("kept", [0, 40, 500])
def test_a_damaged_file_is_made_again(kept, tmp_path):
    cache = ArrayCache(tmp_path, 1e6)
    cache.get("a", filled(1))
    os.truncate(tmp_path / "a.npy", kept)
    assert ArrayCache(tmp_path, 1e6).get("a", filled(2)).tolist() == [2] * 1000


def test_a_folder_that_cannot_be_written_only_costs_time(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert ArrayCache(tmp_path / "file/cache", 1e6).get("a", filled(3))[0] == 3


@pytest.mark.parametrize("fault", ["a byte", "other numbers", "another file"])
def test_a_file_that_still_opens_is_not_trusted(fault, tmp_path, logged):
    cache, path = ArrayCache(tmp_path, 1e6), tmp_path / "a.npy"
    for key, value in (("a", 1), ("a", 1), ("b", 2)):
        cache.get(key, filled(value))
    if fault == "a byte":
        path.write_bytes(path.read_bytes().replace(b"\1\1\1", b"\1\7\1", 1))
    elif fault == "other numbers":
        np.save(path, filled(9)())
    else:
        shutil.copy(tmp_path / "b.npy", path)
    os.utime(path, (1, 1))  # the clock is too coarse
    assert (cache.get("a", filled(1)) == 1).all() and "damaged" in logged()
    assert (ArrayCache(tmp_path, 1e6).get("a", pytest.fail) == 1).all()
