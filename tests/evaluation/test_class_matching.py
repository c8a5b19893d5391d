from pathlib import Path

import pytest

from mmkmax.errors import InputError
from mmkmax.evaluation.sources.class_matching import ClassMatch, match_classes
from mmkmax.files.class_map import ClassMap
from mmkmax.structures import resolve_classes
from tests.evaluation.support import CLASSES, strip

COCO, CITYSCAPES = resolve_classes("coco"), resolve_classes("cityscapes")


@pytest.mark.parametrize("joining", [{"person": ["person", "rider"]}, {"rider": "person"}])
def test_one_map_serves_coco_on_cityscapes_and_the_reverse(joining):
    assert ClassMatch(CITYSCAPES, COCO.names).describe().startswith("9 of the dataset's 19 ")
    class_map = ClassMap.read(joining | {"pavement-merged": "sidewalk", "pole": None})
    match = ClassMatch(CITYSCAPES, COCO.names, class_map)
    assert match.describe().startswith("10 of the dataset's 17 ")
    assert match.of_truth[11] == match.of_truth[12] == match.of_model[0] and match.of_truth[5] == -1
    reverse = ClassMatch(COCO, CITYSCAPES.names, class_map)
    assert reverse.of_model[11] == reverse.of_model[12] == 0 and "sidewalk" not in reverse.missing


@pytest.mark.parametrize(
    ("entries", "ids"),
    [
        ({"pet": ["cat", "dog"]}, [1, 2, 3, 4]),
        ({"cat": "sky"}, [1, 1, 1, 2]),
        ({"cat": None}, [1, 0, 0, 2]),
    ],
)
def test_joined_things_stay_instances_unless_joined_with_stuff(entries, ids):
    match = ClassMatch(CLASSES, CLASSES.names, ClassMap.read(entries))
    assert match.true_segments(strip("~abx")).ids.tolist() == [ids]


def test_no_match_is_refused_until_a_map_makes_one():
    with pytest.raises(InputError, match=r"m\.pth: none of .*'Cat'.*'cat'.*--class-map"):
        match_classes(dict(classes=["Cat"]), CLASSES, "m.pth")
    assert match_classes(dict(classes=["Cat"]), CLASSES, "", ClassMap.read(dict(Cat="cat")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_as_editors_save_it(encoding):
    Path("map.json").write_text('{" cafe\u0301": "shop", "pet": ["cat", "dog "]}', encoding)
    assert ClassMap.read("map.json").new_names == {"caf\xe9": "shop", "cat": "pet", "dog": "pet"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"cat": "a", "cat": "b"}', "'cat' is given two new names"),
        ('{"a": ["cat"], "cat": null}', "'cat' is given two new names"),
        ('{"cat": 3}', "3 is not a class's name"),
        ('{"cat": {"dog": "pet"}}', "is not a class's name"),
        ('{"cat": []}', "is not a class's name"),
        ('["cat"]', "not an object"),
        ("cat: dog", "invalid"),
        ('{"catt": "dog"}', "has a class 'catt'. Did you mean 'cat'"),
    ],
)
def test_a_wrong_file_is_refused(text, cause):
    Path("map.json").write_text(text)
    with pytest.raises(InputError, match=f"map.json: .*{cause}"):
        ClassMap.read("map.json").check(CLASSES.names)
