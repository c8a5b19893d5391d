import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmkmax.errors import InputError
from mmkmax.files import growing_json
from mmkmax.files.growing_json import GrowingJson, GrowingList
from tests.support import load_json

PATH = Path("a.json")


def opened():
    lists = GrowingList(), GrowingList()
    return GrowingJson(PATH, dict(about=dict(name="\n]", first=lists[0]), second=lists[1])), lists


def on_disk():
    document = load_json(PATH)
    return [document["about"]["first"], document["second"]]


STEPS = st.tuples(st.integers(0, 1), st.sampled_from([None, *"abc"]), st.text('],\n"é', max_size=9))


@given(st.lists(STEPS, max_size=25))
def test_the_file_is_whole_after_every_change(steps):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(growing_json, "_BLOCK", 7)  # so that the lists often fill up
        (file, lists), expected = opened(), [{}, {}]
        file.publish()
        for number, (which, key, entry) in enumerate(steps):
            if key in expected[which]:
                assert file.get(lists[which], key) == expected[which].pop(key)
                file.remove(lists[which], key)
            else:
                file.add((lists[which], entry), key=key)
                expected[which][key or number] = entry
            assert on_disk() == [[*one.values()] for one in expected]
        before, entries = on_disk(), [*file.earlier()]
        assert entries == [(one, entry) for one, found in zip(lists, before) for entry in found]
        file.close()
    assert on_disk() == before and "  " not in PATH.read_text()
    assert [*file.earlier()] == entries


def test_an_earlier_file_stays_until_the_new_one_is_published():
    PATH.write_text("{}")
    file, lists = opened()
    file.add((lists[0], 1))
    assert file.earlier() is None
    file.close()
    assert PATH.read_text() == "{}"


def test_a_write_that_stopped_halfway_costs_only_its_entry():
    file, lists = opened()
    file.publish()
    file.add((lists[0], "whole"), (lists[0], "torn"), (lists[1], "next"))
    text = PATH.read_text()
    PATH.write_text(text.replace('rn"', "   "))
    with pytest.raises(json.JSONDecodeError):
        on_disk()
    assert [entry for _, entry in file.earlier()] == ["whole", "next"]
    PATH.write_text(text[: text.index('"next"')])
    with pytest.raises(InputError, match="truncated"):
        [*file.earlier()]
