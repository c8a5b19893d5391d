"""Ultralytics' saved predictions, and the forms of its `data.yaml`."""

from pathlib import Path

import pytest

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.recognition import recognise
from mmkmax.errors import InputError
from tests.datasets.importers import BLANK, box, expected, painted, save, source_of

LINES = "0 0 0 .25 0 .25 .5 0 .5", "0 .5 0 1 0 1 1 .5 1"
DATA = {
    **{f"ds/images/{folder}/{folder}.png": BLANK for folder in "ab"},
    **{f"ds/labels/{folder}/{folder}.txt": LINES[0] for folder in "ab"},
    **{f"ds/{folder}.txt": f"./images/{folder}/{folder}.png \n\n" for folder in "ab"},
}


def with_endings(*endings):
    return painted({"a.png": BLANK, "a.txt": "\n".join(map(" ".join, zip(LINES, endings)))})


@pytest.mark.parametrize("endings", [("", ""), ("0.9", "1"), ("1", "7"), ("0.9 1", "0.4 2")])
def test_scores_and_track_numbers_are_no_coordinates(endings):
    masks = box(0, 0, 4, 6), box(8, 0, 16, 12)
    assert with_endings(*endings) == expected(*(("0", mask, False) for mask in masks))


def test_a_line_that_lost_a_number_is_not_taken_to_have_a_score():
    with pytest.raises(InputError, match=r"line 2: .* on every line or on none"):
        with_endings("", "0.5")


def splits(source):
    return {item.image.stem: item.split for item in source.items}


@pytest.mark.parametrize(
    "text",
    [
        "path: ds\ntrain: a.txt\nval: b.txt\ntest: null\nnames: [cat]",
        "path: /another/machine/ds\ntrain: images/a\nvalidation: [images/b]\ntest:\nnames: cat",
        "path: ../datasets/ds\ntrain: images\nval: b.txt\ntest: ~\nnc: 1",
        "path: its old name\ntrain: a.txt\nval: b.txt\nnames: [cat]",
        "path: null\ntrain: .\nval: ds\\images\\b\nnames: {0: cat}",
    ],
)
def test_forms_of_settings(text):
    source = source_of(DATA | {"data.yaml": text})
    assert splits(source) == dict(a="train", b="val") and "not there" not in str(source.notes)


def test_settings_may_lie_apart_from_their_data_but_must_agree():
    text = "path: ../source/ds\ntrain: images/{}\nval: images/{}\nnames: [cat]"
    source_of(DATA | {"one.yaml": text.format("a", "b")})
    save("elsewhere/data.yaml", text.format("b", "a"))
    assert splits(recognise(Folder(Path("elsewhere/data.yaml")))) == dict(a="val", b="train")
    with pytest.raises(InputError, match="differ; give one of them"):
        source_of({"two.yaml": text.format("b", "a")})
