import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from mmkmax.errors import InputError
from mmkmax.files.checkpoints import latest_checkpoint
from mmkmax.files.masks import read_semantic
from mmkmax.files.names import image_ids, list_images, output_stems
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_csv


def semantic(values, *args, dtype=np.uint8, **kwargs):
    Image.fromarray(np.array([values], dtype)).save("labels.png")
    return read_semantic("labels.png", *args, **kwargs)[0].tolist()


def test_a_linked_folder_is_listed_once_under_its_real_name():
    for name in ("in/real/a.jpg", "in/.hidden/b.jpg", "other/c.jpg"):
        Path(name).parent.mkdir(parents=True)
        Path(name).touch()
    for link, target in dict(itself=".", alias="real", outside="../other").items():
        Path("in", link).symlink_to(target)
    assert list_images(Path("in")) == ["outside/c.jpg", "real/a.jpg"]


def test_semantic_labels():
    assert semantic([0, 2, 255], 3) == [0, 2, -1]
    assert semantic([0, 1, 3, 255], 3, reduce_zero_label=True) == [-1, 0, 2, -1]
    assert semantic([0, 255], 2, ignore_index=255) == [0, -1]
    assert semantic([255, 299], 300, dtype=np.uint16) == [255, 299]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([0, 2], "the label 2 is out of range"),
        ([0, 255], "must be 0 and 1"),
        ([[1, 0, 1]], "not colours"),
    ],
)
def test_wrong_semantic_labels(values, message):
    with pytest.raises(InputError, match=rf"labels\.png: .*{message}"):
        semantic(values, 2)


@given(st.lists(st.text("aA./\\: ", min_size=1, max_size=8), max_size=6))
def test_output_names_are_distinct_and_stay_in_their_folder(names):
    stems = output_stems(names)
    assert len({stem.casefold() for stem in stems}) == len(names)
    assert all(Path("/out", f"{stem}.png").resolve().is_relative_to("/out") for stem in stems)


def test_output_names_and_ids():
    names = ["a.jpg", "a.png", "x/a.b.jpg", "../up.jpg", "/abs/c.png"]
    assert output_stems(names) == ["a.jpg", "a.png", "x/a.b", "up", "abs/c"]
    ids = image_ids(["001", "20", "1", "a", "9" * 30])
    assert ids[:2] == [1, 20] and len({*ids}) == 5 and all(0 < one < 2**53 for one in ids)
    assert image_ids(["a"]) == ids[3:4]


def test_names_stay_text_in_tables():
    write_csv(Path("table.csv"), [["=1+1", "-a", 'b,"c"', -1.5, float("nan")]])
    with Path("table.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["'=1+1", "'-a", 'b,"c"', "-1.5", ""]]
    last = markdown_table([["name"], ["a|b\n<i> _c_ d_e"]]).splitlines()[-1]
    assert last == r"| a\|b \<i\> \_c\_ d_e |"


@pytest.mark.parametrize("note", ["", "/moved/away/iter_2.pth", "iter_9.pth"])
def test_the_last_checkpoint_is_found_whatever_the_note_says(note):
    Path("iter_2.pth").touch()
    Path("last_checkpoint").write_text(note)
    assert latest_checkpoint(Path()) == Path("iter_2.pth")
