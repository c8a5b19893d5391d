"""What `predict`'s folder keeps through kills, signals, full disks and users' changes."""

import json
import os
import shutil
import signal
from functools import partial
from pathlib import Path

import pytest

from mmkmax.errors import InputError
from mmkmax.files.own_files import OwnFiles, fingerprint
from mmkmax.files.prediction_folder import JOURNAL, LISTING
from tests.forks import CONTEXT
from tests.full_disk import files_limited_to
from tests.inference import test_file_predictor
from tests.inference.test_file_predictor import (
    OneObject,
    clip,
    images_in_every_file,
    objects,
    scene,
    table,
)
from tests.support import load_json

predict = partial(test_file_predictor.predict, write=["coco", "csv"], pictures=False)


@pytest.fixture(autouse=True)
def _inputs():
    for shift, name in enumerate(["in/a.png", "in/b.png", "in/c.png", "z.png"]):
        scene(name, shift)


def snapshot(folder="out"):
    paths = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != JOURNAL)
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def predict_until_killed(folder, last, options):
    def replace_or_die(self, target, replace=Path.replace):
        replace(self, target)
        if target == Path("out", last):
            os.kill(os.getpid(), signal.SIGKILL)

    os.chdir(folder)
    Path.replace = replace_or_die
    predict(**options)


def killed_after(last, **options):
    process = CONTEXT.Process(target=predict_until_killed, args=(Path.cwd(), last, options))
    process.start(), process.join()
    assert process.exitcode == -signal.SIGKILL


def test_a_killed_run_loses_only_the_image_in_hand_and_none_of_the_users_edits():
    killed_after("predictions/c.png")
    for name in ("instances.json", "segments.csv", LISTING):
        data = Path("out", name).read_bytes()
        Path("out", name).write_bytes(data + b"edit")
        before = snapshot()
        with pytest.raises(InputError, match=f"{name}: results would overwrite"):
            predict()
        assert snapshot().items() <= before.items()
        Path("out", name).write_bytes(data)
    assert predict("z.png").kept == 2 and images_in_every_file() == ["a.png", "b.png", "z.png"]


def test_a_kill_never_leaves_a_new_mask_listed_with_the_old_segments():
    predict()
    killed_after("predictions/a.png", model=OneObject)
    assert [one["file_name"] for one in load_json(f"out/{LISTING}")["images"]] == ["b.png", "c.png"]
    assert predict("z.png").kept == 2 and images_in_every_file() == ["b.png", "c.png", "z.png"]


def test_a_rerun_from_the_state_at_any_replacement_gives_the_same_files(monkeypatch):
    states = []

    def replace(self, target, replace=Path.replace):
        states.append(shutil.copytree("out", f"state_{len(states)}"))
        replace(self, target)

    predict("in/a.png", model=OneObject)
    with monkeypatch.context() as patch:
        patch.setattr("mmkmax.files.allowance._FREE_SECONDS", -1)
        patch.setattr(Path, "replace", replace)
        predict()
    expected = snapshot()
    del expected[Path(LISTING)]  # whose list of files has another order
    assert len(states) > 8
    for state in states:
        predict(out=state)
        assert objects(f"{state}/predictions") == objects("out/predictions")
        assert snapshot(state) == expected | {Path(LISTING): Path(state, LISTING).read_bytes()}


def test_the_shared_files_are_not_rewritten_for_every_image(monkeypatch):
    calls, write = [], OwnFiles.write_together
    monkeypatch.setattr(OwnFiles, "write_together", lambda *given: calls.append(write(*given)))
    clock = iter(range(10**6))  # by which each rewriting takes a second, and so does an image
    monkeypatch.setattr("mmkmax.files.allowance.monotonic", clock.__next__)
    for number in range(20):
        shutil.copy("z.png", f"in/{number}.png")
    assert predict().written == 23 and len(calls) < 6
    calls.clear()
    assert predict(model=OneObject).replaced == 23 and len(calls) < 14


@pytest.mark.parametrize(
    "change",
    [
        Path.unlink,
        lambda path: path.write_bytes(b""),
        partial(shutil.copy, "out/predictions/b.png"),
    ],
)
def test_changed_masks_leave_the_tables_whole(change, logged):
    predict(model=OneObject, source="in/b.png"), predict("in/a.png"), predict("in/c.png")
    rows, coco = table("segments.csv"), load_json("out/instances.json")["annotations"]
    change(Path("out/predictions/a.png"))
    assert predict("z.png").kept == 3 and "1 mask(s) were deleted or edited" in logged()
    assert table("segments.csv")[:-5] == rows and len(table("counts.csv")) == 4 * 4
    assert load_json("out/instances.json")["annotations"][:-5] == coco
    assert len(load_json(f"out/{LISTING}")["annotations"]) == 4


def test_a_table_that_is_edited_during_the_run_is_spared():
    class Editing(OneObject):
        def forward(self, inputs):
            Path("out/counts.csv").write_text("mine")
            return super().forward(inputs)

    with pytest.raises(InputError, match=r"counts\.csv: results would overwrite"):
        predict(model=Editing)
    assert Path("out/counts.csv").read_text() == "mine" and len(objects("out/predictions")) == 3


@pytest.mark.parametrize("stem", ["../../victim", "{folder}/victim", "link/victim"])
@pytest.mark.parametrize("file", [LISTING, JOURNAL])
def test_no_stored_path_leads_out_of_the_folder(stem, file):
    predict("z.png")
    victim, stem = Path(shutil.copy("z.png", "victim.png")), stem.format(folder=Path.cwd())
    Path("out/predictions/link").symlink_to(Path.cwd())
    document = load_json(f"out/{LISTING}")
    document["annotations"][0]["file_name"] = f"{stem}.png"
    name = Path("predictions", f"{stem}.png").as_posix()
    if file == LISTING:
        Path("out", JOURNAL).unlink()
        document["info"]["files"].append([name, fingerprint(victim)])
        Path("out", LISTING).write_text(json.dumps(document))
    else:
        result = ["results", stem, [document["images"][0], [], {}]]
        with Path("out", JOURNAL).open("a") as journal:
            print(json.dumps(result), file=journal)
            print(json.dumps(["files", name, [fingerprint(victim)]]), file=journal)
    if stem.startswith("link"):
        predict("z.png")
    else:
        with pytest.raises(InputError, match="a mask outside it"):
            predict("z.png")
    assert victim.read_bytes() == Path("z.png").read_bytes()


@pytest.mark.parametrize(("size", "name"), [(100, "predictions/a.png"), (3000, JOURNAL)])
def test_a_full_disk_names_a_file_and_the_run_can_be_repeated(size, name):
    with pytest.raises(OSError) as caught, files_limited_to(size):
        predict()
    assert caught.value.filename == str(Path("out", name))
    assert predict().written == 3 and len(images_in_every_file()) == 3
    assert not list(Path("out").rglob("*.partial"))


def test_a_full_disk_names_the_video_of_overlays():
    clip("a.mp4")
    with pytest.raises(OSError) as caught, files_limited_to(900):
        predict("a.mp4", model=OneObject, write=[], pictures=True)
    assert caught.value.filename.startswith("out") and ".partial" not in str(caught.value)


def test_ctrl_c_waits_for_the_last_rewriting(monkeypatch):
    def interrupted(*given, write=OwnFiles.write_together):
        signal.raise_signal(signal.SIGINT)
        write(*given)

    monkeypatch.setattr("mmkmax.files.allowance._FREE_SECONDS", -1)
    monkeypatch.setattr(OwnFiles, "write_together", interrupted)
    with pytest.raises(KeyboardInterrupt):
        predict()
    assert len(images_in_every_file()) == 3
