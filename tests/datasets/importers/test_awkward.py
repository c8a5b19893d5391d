"""Sources in the forms that users have reported, with their right values."""

from collections import Counter

import numpy as np
import pytest

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.recognition import recognise
from mmkmax.files.images import read_image
from tests.datasets.importers import imported, read_folder, refusal
from tests.support import real_data, run

OBJECTS = "--format", "instances", "--classes", "cell"
TWO_CLASSES = {("a", 4887): 3, ("b", 1257): 3}


@pytest.mark.parametrize(
    ("name", "flags", "segments"),  # how many segments have each class and area
    [
        ("instance_ids", OBJECTS, {("cell", 400): 10}),
        ("mask_per_object", OBJECTS, {("cell", 197): 9}),
        ("mask_per_object", (), {("object", 197): 9}),
        ("jpeg_masks/jpeg", ("--classes", "a", "b"), TWO_CLASSES),
        ("jpeg_masks/resaved", ("--classes", "a", "b"), TWO_CLASSES),
        ("jpeg_masks/resaved", (), {("0", 4887): 3, ("255", 1257): 3}),
        ("three_greys", (), {("0", 4887): 3, ("128", 940): 3, ("255", 317): 3}),
        ("three_greys", ("--classes", *"abc"), {("a", 4887): 3, ("b", 940): 3, ("c", 317): 3}),
        ("colour_map_legend", (), {("cat", 600): 2, ("dog", 400): 2}),
        ("via", (), {("object", 600): 2}),
        ("isat", (), {("crate", 600): 2}),
        ("geojson", (), {("roof", 576): 1}),
        ("yolo_with_scores", (), {("crate", 768): 3}),
    ],
)
def test_segments(name, flags, segments):
    assert run("import-dataset", real_data(f"data/awkward/{name}"), "--out", "out", *flags) == 0
    assert segments == Counter(
        (classes.names[label], area)
        for images in read_folder("out").values()
        for own, classes in images.values()
        for label, area in zip(own.labels, own.areas().tolist())
    )


@pytest.mark.parametrize("name", ["awkward/instance_ids", "nuclei/val"])
def test_object_numbers_are_not_taken_for_classes(name, capsys):
    assert "--format instances" in refusal(capsys, source=real_data(f"data/{name}"))


def test_the_nuclei_have_their_published_counts():
    folder = Folder(real_data("data/nuclei/val"), format="instances", classes=["nucleus"])
    areas = [
        region.mask.sum()
        for item in recognise(folder).items
        for region in item.read(read_image(item.image).shape[:2])
    ]
    assert (len(areas), sum(areas)) == (2674, 1_356_329)


def test_the_aerial_images_are_each_in_one_split():
    items = recognise(Folder(real_data("data/aerial"))).items
    assert Counter(item.split for item in items) == dict(train=520, val=130)


def test_masks_that_are_marked_as_crowds(capsys):
    source = real_data("data/awkward/holes_as_crowds")
    imported(source=source)
    assert "3 shape(s) of" in (said := capsys.readouterr().out) and "--crowds-are-objects" in said
    found = imported("--crowds-are-objects", source=source).values()
    assert [crowd for images in found for own in images.values() for _, crowd, _ in own] == [0] * 6
    assert "--crowds-are-objects" not in capsys.readouterr().out


def test_splits():
    def names(name):
        found = imported(source=real_data(f"data/awkward/{name}"), out=name.partition("/")[0])
        return {*found["train"]}, {*found["val"]}

    assert names("yolo_path") == tuple({f"{n}.jpg" for n in range(k, k + 5)} for k in (0, 5))
    for before, after in zip(names("second_round/round1"), names("second_round/round2")):
        assert before <= after
    train, val = ({name.split(".rf.")[0] for name in own} for own in names("augmented_copies"))
    assert (len(train), len(val), train & val) == (8, 2, set())


def test_two_folders_of_masks_and_a_shared_number(capsys):
    source = real_data("data/awkward/shared_number")
    assert "`--masks traced`" in refusal(capsys, source=source)
    found = imported("--masks", source / "traced", source=source).values()
    lines = [mask for own in found for one in own.values() for name, _, mask in one if name == "1"]
    assert round(100 * np.frombuffer(b"".join(lines), bool).mean(), 2) == 5.29


def test_label_studios_turned_photograph_gets_its_white_rectangle():
    source = real_data("data/awkward/label_studio_turned")
    ((_, _, mask),) = imported(source=source)["train"]["a.jpg"]
    assert mask == (read_image(source / "images/a.jpg")[..., 0] > 127).tobytes()


@pytest.mark.parametrize(
    ("name", "tool"), [("supervisely", "Supervisely"), ("label_studio_json", "Label Studio")]
)
def test_a_format_that_is_not_read_is_named(name, tool, capsys):
    said = refusal(capsys, source=real_data(f"data/awkward/{name}"))
    assert f"this is {tool}" in said and "COCO" in said
