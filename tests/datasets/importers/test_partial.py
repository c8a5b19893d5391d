"""Exhaustive sets, boxes, and sources that join imports."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.datasets.importers.sam import SamOutliner
from mmkmax.datasets.transforms import LoadPanopticLabels
from mmkmax.structures.segments import REST
from tests.datasets.importers import SIZE, coco, corners, photo, save
from tests.support import load_json, run

VOC = """<annotation><filename>old.png</filename><size><width>16</width><height>12</height></size>
<object><name>cat</name><bndbox><xmin>3</xmin><ymin>4</ymin><xmax>10</xmax><ymax>9</ymax></bndbox>
<part><name>head</name><bndbox><xmin>3</xmin><ymin>4</ymin><xmax>5</xmax><ymax>5</ymax></bndbox>
</part></object></annotation>"""
BOXES = {
    "a.json": coco([dict(bbox=[2, 3, 8, 6], segmentation=[])]),
    "labels/a.txt": "0 0.375 0.5 0.5 0.5",
    "Annotations/a.xml": VOC,
}


def imported(source, *options, out="out"):
    return run("import-dataset", source, "--out", out, "--val-share", 0, *options)


def labels_in(folder="out"):
    folders = dict(img=f"{folder}/train_images", seg=f"{folder}/train")
    data = KMaXPanopticDataset(None, folders, ann_file=f"{folder}/train.json", test_mode=True)
    return LoadPanopticLabels()(data.get_data_info(0))["segments"]


def test_an_exhaustive_sets_rest_leaves_out_what_is_ignored_even_when_imported_again(capsys):
    photo("in/a.png")
    save("in/a.json", coco([dict(segmentation=[corners(0, 0, 4, 4)]), dict(bbox=[8, 0, 2, 3])]))
    assert imported("in", "--exhaustive") == imported("out", out="again") == 0
    assert "are unlabelled" not in capsys.readouterr().out
    for folder in ("out", "again"):
        assert load_json(f"{folder}/train.json")["exhaustive"] is True
        found = labels_in(folder)
        assert found.labels.tolist() == [0, REST] and found.areas().tolist() == [16, 192 - 16 - 6]
    assert imported("in", "--exhaustive", "--background", "other") == 1
    assert "there is no 'other'; leave out one of the two" in capsys.readouterr().err


def test_the_background_of_class_masks_becomes_the_rest():
    photo("in/images/a.png")
    save("in/masks/a.png", np.tri(*SIZE, dtype=np.uint8))
    for names in (["background", "cat"], ["0", "cat", "--background", "0"]):
        assert imported("in", "--exhaustive", "--classes", *names) == 0
        assert [one["name"] for one in load_json("out/train.json")["categories"]] == ["cat"]
        assert labels_in().labels.tolist() == [0, REST]


def test_joined_imports_take_things_and_stuff_and_refuse_promises_that_differ(capsys):
    photo("shapes/a.png")
    save("shapes/a.json", coco([dict(segmentation=[corners(x, 0, x + 2, 2)]) for x in (0, 4)]))
    photo("masks/images/b.png", seed=1)
    save("masks/masks/b.png", np.tile(np.uint8([1, 1, 0, 0]), (SIZE[0], 4)))
    assert imported("shapes", out="all/1") == 0
    assert imported("masks", "--classes", "sky", "cat", out="all/2") == 0
    assert imported("all") == 1 and "name it after `--things`" in capsys.readouterr().err
    for flag, counts in (("--things", [2, 5]), ("--stuff", [1, 2])):
        assert imported("all", flag, "cat") == 0
        annotations = load_json("out/train.json")["annotations"]
        assert [len(one["segments_info"]) for one in annotations] == counts
    assert imported("shapes", "--exhaustive", out="all/1") == 0
    assert (
        imported("all", "--things", "cat") == 1 and "not all exhaustive" in capsys.readouterr().err
    )


@pytest.fixture
def outlined(monkeypatch):
    """A stand-in for SAM, which gives triangles, and the boxes that it was asked for."""
    asked = []

    def outline(self, image, boxes):
        asked.extend(boxes.tolist())
        return [
            np.tri(bottom - top, right - left, dtype=bool) for left, top, right, bottom in boxes
        ]

    monkeypatch.setattr(SamOutliner, "__call__", outline)
    return asked


@pytest.mark.parametrize("name", BOXES)
def test_boxes_get_outlines_once_and_a_score_on_them_says_so(name, outlined, capsys):
    photo("in/images/a.png")
    save(Path("in", name), BOXES[name])
    assert imported("in") == 1 and "`--outline-boxes` outlines them" in capsys.readouterr().err
    assert imported("in", "--outline-boxes") == imported("in", "--outline-boxes") == 0
    assert outlined == [[2, 3, 10, 9]]  # the second import, as after a kill, found them kept
    expected = np.zeros(SIZE, int)
    expected[3:9, 2:10] = np.tri(6, 8)
    np.testing.assert_array_equal(labels_in().ids, expected)

    files = [
        f"--{side}-{kind}=out/train{end}"
        for side in ("gt", "pred")
        for kind, end in (("json", ".json"), ("dir", ""))
    ]
    assert run("score", *files, "--out", "scores.json") == 0
    assert "model-labelled (sam2.1-hiera-tiny outlined its boxes)" in capsys.readouterr().out


def test_voc_keeps_roboflows_polygons_and_reads_any_declared_encoding():
    photo("in/a.png")
    points = zip(("x1", "y1", "x2", "y2", "x3", "y3", "x4", "y4"), corners(2, 3, 6, 5))
    polygon = "<polygon>" + "".join(f"<{tag}>{x}</{tag}>" for tag, x in points) + "</polygon>"
    text = '<?xml version="1.0" encoding="GB2312"?>' + VOC.replace("<part>", polygon + "<part>")
    Path("in/a.xml").write_bytes(text.replace("cat", "猫").encode("gb2312"))
    assert imported("in") == 0 and labels_in().areas().tolist() == [8]
    assert load_json("out/train.json")["categories"][0]["name"] == "猫"


def test_outlining_a_source_without_boxes_is_refused(outlined, capsys):
    photo("in/a.png")
    save("in/a.json", coco([dict(segmentation=[corners(0, 0, 4, 4)])]))
    assert imported("in", "--outline-boxes") == 1 and not Path("out").exists()
    assert "it has no boxes without outlines" in capsys.readouterr().err


def test_sam_outlines_small_and_large_shapes():
    pytest.importorskip("transformers")
    shapes = np.zeros((300, 400), np.uint8)
    for number, (center, radius) in enumerate((((390, 290), 9), ((150, 150), 90)), 1):
        cv2.circle(shapes, center, radius, (number,), -1)
    image = np.uint8([(90, 140, 60), (220, 40, 40), (40, 40, 220)])[shapes]
    boxes = np.array([[381, 281, 400, 300], [60, 60, 241, 241]])
    masks = SamOutliner("facebook/sam2.1-hiera-tiny")(image, boxes)
    for mask, (left, top, right, bottom) in zip(masks, boxes):
        assert (mask == (shapes[top:bottom, left:right] > 0)).mean() > 0.9  # a full box has 0.79
