from pathlib import Path

import pytest

from mmkmax.errors import InputError
from mmkmax.files.journal import Journal

PATH = Path("a.journal")


def contents():
    journal = Journal(PATH)
    return {key: journal.get("table", key) for key in journal.keys("table")}


def test_a_journal_cut_anywhere_has_its_whole_lines_and_goes_on():
    journal = Journal(PATH)
    for key, value in (("a", 1), ("b", "\n细"), ("a", [2]), ("b", None)):
        journal.put("table", key, value)
    states = [{}, dict(a=1), dict(a=1, b="\n细"), dict(a=[2], b="\n细"), dict(a=[2])]
    data = PATH.read_bytes()
    for end in range(data.index(b"\n") + 1, len(data) + 1):
        PATH.write_bytes(data[:end])
        expected = states[data[:end].count(b"\n") - 1]
        Journal(PATH).put("table", "c", 3)
        assert contents() == dict(expected, c=3)
        assert PATH.read_bytes().count(b"\n") == len(expected) + 2  # old lines do not pile up


def test_damage_and_other_files_are_refused():
    Journal(PATH).put("table", "a", 1)
    PATH.write_bytes(PATH.read_bytes().replace(b'"a"', b"\0\0\0"))
    with pytest.raises(InputError, match=r"a\.journal: line 2 is damaged"):
        Journal(PATH)
    PATH.write_text("my diary")
    with pytest.raises(InputError, match=r"a\.journal: not a journal"):
        Journal(PATH)


def test_a_linked_copy_leaves_the_original_as_it_is():
    Journal(PATH).put("table", "a", 1)
    Path("copy").hardlink_to(PATH)
    Journal(Path("copy")).put("table", "a", 2)
    assert contents() == dict(a=1)
