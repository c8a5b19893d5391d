"""No validation image is trained on: not in an earlier round, and not as a copy."""

import shutil
from pathlib import Path

import pytest

from tests.datasets.importers import coco, corners, imported, photo, save, source_of
from tests.support import load_json

CAT = [dict(segmentation=[corners(0, 0, 4, 4)])]


def add(*numbers, name="{}.png"):
    for number in numbers:
        photo(Path("source", name.format(number)), number)
        save(Path("source", name.format(number)).with_suffix(".txt"), "0 0 0 .5 0 .5 .5")


def sides(*flags, out="out"):
    return {name: split for split, own in imported(*flags, out=out).items() for name in own}


@pytest.mark.parametrize("out", ["out", "beside"])
def test_a_split_stays_as_the_set_grows(out):
    add(*range(0, 30, 3))
    first = sides()
    add(*range(30))
    second = sides(out=out)
    assert first.items() <= second.items() and [*second.values()].count("val") == 6


def test_it_stays_for_images_that_are_renamed_saved_again_or_away_for_a_round():
    add(*range(10))
    first = sides("--seed", 3, "--val-share", 0.5)
    shutil.rmtree("source"), add(*range(10, 14)), sides()
    add(*range(10), name="new {}.png")
    third = sides()
    assert {name: third[f"new {name}"] for name in first} == first
    shutil.rmtree("source"), add(*range(10), name="new {}.jpg")
    assert {name[4] + ".png": split for name, split in sides().items()} == first


def test_a_folder_of_the_first_release_binds_the_next_round():
    add(*range(10))
    first, record = sides("--seed", 1), load_json("out/import.json")
    save("out/import.json", {key: record[key] for key in ("format", "splits", "fingerprint")})
    assert sides() == first != sides(out="far/away")


def test_a_fresh_draw_says_what_it_costs(capsys):
    add(*range(10))
    assert sides() != sides("--seed", 1) and "will score too well" in capsys.readouterr().out


def test_copies_stay_together():
    for number in range(5):
        add(number, name=f"{number}.png"), add(number, name=f"twin of {number}.png")
        add(10 + number, 20 + number, name=f"{number}_png.rf.{{}}.png")
    held = [name for name, split in sides().items() if split == "val"]
    assert len(held) == 4 and len({name.removeprefix("twin of ")[0] for name in held}) == 1


def test_copies_in_the_sources_own_splits_are_named_and_a_stray_follows_its_twin(capsys):
    add(0, name="train/a_jpg.rf.1.png"), add(1, name="valid/a_jpg.rf.2.png"), add(1)
    assert sides()["1.png"] == "val"
    assert "1 image(s) are Roboflow's copies of one in another split" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("folders", "files"),
    [
        (("", ""), dict(train="a", val="b", annotations="ab")),
        (("train/", "val/"), dict(train="a", val="b", trainval="ab")),
        (("", ""), dict(train="ab", val="b")),
        (("", ""), dict(val="b", all="ab")),
    ],
)
def test_an_image_that_two_files_list_is_in_one_split(folders, files):
    for folder, name in zip(folders, "ab"):
        photo(f"source/{folder}{name}.png")
    labels = {
        f"{key}.json": coco(CAT, images=[f"{n}.png" for n in own]) for key, own in files.items()
    }
    found = [(item.image.stem, item.split or "train") for item in source_of(labels).items]
    assert sorted(found) == [("a", "train"), ("b", "val")]
