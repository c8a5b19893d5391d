"""An import into a folder that has one already."""

import itertools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from mmkmax.datasets.data_folder import Split, splits_in
from mmkmax.datasets.importers.replacing import new_data_folder
from mmkmax.errors import InputError
from tests.datasets.importers import save
from tests.support import ROOT

OUT = Path("out")
SPLITS = dict(old=("train", "val"), new=("train", "test"))
posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def write(version, folder=OUT):
    with new_data_folder(folder, {}) as staging:
        for name in SPLITS[version]:
            annotations, images, masks = Split.in_folder(staging, name)
            for path in (annotations, images / "a.png", masks / "a.png"):
                save(path, version)


def contents(folder=OUT):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def sets():
    for version in SPLITS:
        write(version, Path(version))
    return [contents(Path(version)) for version in SPLITS]


def before_each_step(patch, action):
    """Call `action` before each change to the folder's names."""
    for name in ("rename", "replace", "unlink", "rmdir"):
        step = getattr(os, name)
        patch.setattr(os, name, lambda *a, step=step, **k: (action(), step(*a, **k))[1])


def test_a_kill_at_any_step_leaves_one_whole_set_and_the_rerun_works(sets, monkeypatch):
    write("old")
    states = []

    def keep_state():
        states.append(shutil.copytree(OUT, Path(f"state{len(states)}")))

    with monkeypatch.context() as patch:
        before_each_step(patch, keep_state)
        write("new")
    seen = set()
    for state in states:
        rerun = shutil.copytree(state, Path(f"{state}_rerun"))
        if not (state / "train.json").exists():
            splits_in(state)
        seen.add(sets.index({k: v for k, v in contents(state).items() if k[0] != "."}))
        write("new", rerun)
        assert contents(rerun) == sets[1]
    assert seen == {0, 1} and len(states) > 20


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_at_any_step_leaves_one_whole_set(sets, monkeypatch, number):
    earlier = signal.signal(number, signal.default_int_handler)
    try:
        for first in range(30):
            write("old")
            steps = itertools.count(-first)
            with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                before_each_step(patch, lambda s=steps: next(s) or signal.raise_signal(number))
                write("new")
            assert {k: v for k, v in contents().items() if k[0] != "."} in sets
    finally:
        signal.signal(number, earlier)


SLOW_WORK = """
import os, sys, time, types
for name in ("mmkmax", "mmkmax.datasets", "mmkmax.datasets.importers"):  # which start slowly
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = [os.path.join(sys.argv[1], *name.split("."))]
from mmkmax.datasets.importers.workers import map_in_workers
from mmkmax.files.signals import exiting_on_sigterm

def work(number, item):
    os.write(1, b"working\\n")
    time.sleep(0.5)

if __name__ == "__main__":
    with exiting_on_sigterm():
        list(map_in_workers(work, range(1000)))
"""


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_no_worker_outlives_the_import(name):
    save("slow.py", SLOW_WORK)
    with psutil.Popen([sys.executable, "slow.py", ROOT], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert process.children()
        process.send_signal(getattr(signal, name))
        process.communicate(timeout=6)  # the pipe stays open while any worker lives
    assert process.returncode


def test_a_second_import_at_the_same_time_is_refused(sets):
    with new_data_folder(OUT, {}) as staging:
        save(staging / "train.json", "first")
        with pytest.raises(InputError, match="another import is writing here"):
            write("new")
    assert contents()["train.json"] == b"first"


@pytest.fixture(params=["today's", "released"])
def earlier_mask(request):
    if request.param == "released":
        shutil.copytree(ROOT / "tests/released/format_1_6de11fb/data", OUT)
        return OUT / "train/0001.png"
    write("old")
    return OUT / "train/a.png"


def test_clutter_neither_blocks_an_import_nor_is_deleted(sets, earlier_mask):
    names = "train_images/.DS_Store", "train/Thumbs.db", "train/._a.png", "val/Desktop.ini"
    clutter = dict.fromkeys([*names, "train_images/@eaDir/a.png/small.jpg"], b"theirs")
    for name in clutter:
        save(OUT / name, "theirs")
    write("new")
    assert contents() == sets[1] | clutter


@pytest.mark.parametrize("name", [None, "val_images/mine.txt", "test.json"])
def test_a_refusal_names_the_file_that_causes_it(earlier_mask, name):
    path = OUT / name if name else earlier_mask
    save(path, "{}")
    save(OUT / "train_images/.DS_Store", "")
    before = contents()
    with pytest.raises(InputError, match="would replace this") as refusal:
        write("new")
    assert str(refusal.value).startswith(f"{path}: ") and contents() == before


def test_a_file_that_is_edited_during_the_import_stays():
    write("old")
    with pytest.raises(InputError, match=r"val\.json: .* was changed"), new_data_folder(OUT, {}):
        save(OUT / "val.json", "mine")
    assert contents()["val.json"] == b"mine"
    (OUT / "val.json").rename("mine.json")  # as the message advises
    write("new")
    assert list(splits_in(OUT)) == ["train", "test"]
