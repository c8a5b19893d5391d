"""Commit 57f62de wrote `format_predictions_57f62de`, with `format_1`'s model. Never rewrite it.

Both folders are of `photos`, with every format and `--pixel-size 0.5`. The run in `killed` got
`kill -9` once it had written the mask of the video's last frame.
"""

import csv
import shutil
from pathlib import Path

import pytest

from benchmarks.stand_in import StandIn
from mmkmax.apis import predict_files, score_predictions
from mmkmax.errors import InputError
from mmkmax.structures import ClassList
from tests.support import load_json

STORED = Path(__file__).with_name("format_predictions_57f62de")
FRAMES = ["clip.mp4#0", "clip.mp4#1", "clip.mp4#2"]
RESULTS = dict(finished=["a.png", *FRAMES, "d.png"], killed=["a.png", *FRAMES[:2]])


@pytest.fixture(autouse=True)
def _stored(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    shutil.copy("photos/d.png", "new.png")


def predict(source, out, pictures=False):
    listing = STORED / "finished/predictions.json"
    model = StandIn(ClassList.from_entries(load_json(listing)["categories"], listing))
    return predict_files(
        model, source, out, write=["coco", "labelme", "yolo", "csv"], pictures=pictures
    )


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("out", RESULTS)
def test_the_folder_is_added_to_and_keeps_every_figure(out):
    assert predict("new.png", out).kept == len(RESULTS[out])
    images = load_json(f"{out}/predictions.json")["images"]
    assert [one["file_name"] for one in images] == [*RESULTS[out], "new.png"]
    for name in ("predictions.json", "instances.json"):
        old, new = load_json(STORED / out / name), load_json(f"{out}/{name}")
        for key in ("categories", "images", "annotations"):
            assert new[key][: len(old[key])] == old[key]
    for name in ("segments.csv", "counts.csv"):
        old, new = rows(STORED / out / name), rows(f"{out}/{name}")
        assert [{key: row[key] for key in old[0]} for row in new[: len(old)]] == old
    files = f"{out}/predictions.json", f"{out}/predictions"
    assert score_predictions(*files, *files).summary["PQ"] == 100


@pytest.mark.parametrize("out", RESULTS)
def test_its_files_are_still_ours_to_replace(out):
    done = predict("photos", out, pictures=True)
    assert (done.written, done.replaced, done.kept) == (5, len(RESULTS[out]), 0)
    assert {row["image"] for row in rows(f"{out}/counts.csv")} == {*RESULTS["finished"]}


@pytest.mark.parametrize("name", ["segments.csv", "instances.json"])
def test_an_edit_is_spared_or_where_nothing_can_show_it_copied(name):
    for out in RESULTS:
        Path(out, name).write_text("edited")
    with pytest.raises(InputError, match=f"{name}: results would overwrite"):
        predict("new.png", "finished")
    predict("new.png", "killed")
    (copy,) = Path("killed").glob(f"{name}.*.bak")
    assert copy.read_text() == Path("finished", name).read_text() == "edited"


def test_a_half_written_entry_is_passed_over():
    listing = Path("killed/predictions.json")
    text = listing.read_text().removesuffix("\n]}").rstrip()
    listing.write_text(text[:-100] + " " * 100 + "\n]}")
    assert predict("new.png", "killed").kept == 2


def test_the_tables_are_not_cut_for_want_of_a_mask():
    Path("finished/predictions/a.png").unlink()
    with pytest.raises(InputError, match=r"a\.png: this mask is missing"):
        predict("new.png", "finished")
    assert rows("finished/segments.csv") == rows(STORED / "finished/segments.csv")
    assert predict("photos/a.png", "finished").kept == 4
    assert len(rows("finished/counts.csv")) == len(rows(STORED / "finished/counts.csv"))
