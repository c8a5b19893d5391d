"""Untidy data reads as the clean data does, and faulty data is refused by name."""

import json
import re
import unicodedata
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.errors import InputError
from mmkmax.files import images as image_files
from tests.support import named_classes, save_mask

CLASSES = named_classes("café", "dog", "sky", things=("café", "dog"))
IDS = np.array([[7, 7, 300, 300, 0, 0]] * 2 + [[70000, 70000, 70000, 9, 9, 9]] * 2)
LABELS = [[0, 0, 0, 0, -1, -1]] * 2 + [[2, 2, 2, 1, 1, 1]] * 2
GREY = np.arange(24, dtype=np.uint8).reshape(4, 6) * 10
PIPELINE = [dict(type="LoadImageFromFile", _scope_="mmkmax"), dict(type="LoadPanopticLabels")]


@pytest.fixture
def document():
    Path("images").mkdir()
    Image.fromarray(GREY).convert("RGB").save("images/a.png")
    save_mask(Path("masks/m.png"), IDS)
    infos = [
        dict(id=key, category_id=category, iscrowd=int(key == 9), area=4, bbox=[0, 0, 1, 1])
        for key, category in ((7, 1), (300, 1), (70000, 3), (9, 2))
    ]
    return dict(
        images=[dict(id=1, file_name="a.png", height=4, width=6)],
        annotations=[dict(image_id=1, file_name="m.png", segments_info=infos)],
        categories=[dict(entry, id=index + 1) for index, entry in enumerate(CLASSES)],
    )


def infos(document):
    return document["annotations"][0]["segments_info"]


def dataset(document, encoding="utf-8", classes=CLASSES, **options):
    if document is not None:
        Path("labels.json").write_text(json.dumps(document, ensure_ascii=False), encoding)
    folders = dict(img="images", seg="masks")
    return KMaXPanopticDataset(
        classes, folders, ann_file="labels.json", pipeline=PIPELINE, **options
    )


def assert_clean(sample, tolerance=0):
    found = sample["segments"]
    assert found.semantic(-1).tolist() == LABELS
    assert (found.areas().tolist(), found.crowd.tolist()) == ([4, 4, 6, 6], [False] * 3 + [True])
    assert np.abs(sample["img"].astype(int) - GREY[..., None]).max() <= tolerance


def renumber(document, convert):
    for category in document["categories"]:
        category["id"] = convert(category["id"])
    for info in infos(document):
        info["category_id"] = convert(info["category_id"])


def each(entries, change):
    for entry in entries:
        change(entry)


UNTIDY = {
    "clean": lambda d: None,
    "stuff first": lambda d: d["categories"].reverse(),
    "ids from 0": lambda d: renumber(d, lambda key: key - 1),
    "ids with gaps, reversed": lambda d: renumber(d, lambda key: 1000 - 50 * key),
    "text ids": lambda d: renumber(d, str),
    "text image id on one side": lambda d: d["images"][0].update(id="1"),
    "word image id": lambda d: (
        d["images"][0].update(id="x"),
        d["annotations"][0].update(image_id="x"),
    ),
    "float ids": lambda d: each(infos(d), lambda i: i.update(id=float(i["id"]))),
    "text segment ids": lambda d: each(infos(d), lambda i: i.update(id=str(i["id"]))),
    "boolean flags": lambda d: each(infos(d), lambda i: i.update(iscrowd=bool(i["iscrowd"]))),
    "text flags": lambda d: each(infos(d), lambda i: i.update(iscrowd=str(i["iscrowd"]))),
    "text isthing": lambda d: each(d["categories"], lambda c: c.update(isthing=str(c["isthing"]))),
    "no optional fields": lambda d: each(
        infos(d)[:3], lambda i: [i.pop(k) for k in ("area", "bbox", "iscrowd")]
    ),
    "stale fields": lambda d: each(infos(d), lambda i: i.update(area=0, bbox=None)),
    "wrong size": lambda d: d["images"][0].update(height=6, width=4),
    "no mask name": lambda d: (
        d["annotations"][0].pop("file_name"),
        Path("masks/m.png").rename("masks/a.png"),
    ),
    "a mask named only after its image": lambda d: Path("masks/m.png").rename("masks/a.png"),
    "the image's name for its mask": lambda d: d["annotations"][0].update(file_name="m.JPG"),
    "no sizes": lambda d: [d["images"][0].pop(key) for key in ("height", "width")],
    "isthing from the config": lambda d: each(d["categories"], lambda c: c.pop("isthing")),
    "decomposed name": lambda d: d["categories"][0].update(name="cafe\u0301 "),
    "unused category": lambda d: d["categories"].append(dict(id=8, name="cat", isthing=1)),
    "segment with no pixel": lambda d: infos(d).insert(0, dict(id=5, category_id=2)),
}


@pytest.mark.parametrize("change", UNTIDY)
def test_untidy_json(document, change):
    UNTIDY[change](document)
    assert_clean(dataset(document)[0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(document, encoding):
    assert_clean(dataset(document, encoding)[0])


@pytest.mark.parametrize(
    "name", ["b.jpeg", "b.JPG", "a.jpg.b c.png", "jpg/é.png", "one\\two\\b.png"]
)
def test_image_names(document, name):
    path = Path("images", unicodedata.normalize("NFD", name.replace("\\", "/")))
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.open("images/a.png").save(path, quality=100)
    document["images"][0]["file_name"] = name
    assert_clean(dataset(document)[0], tolerance=2)


@pytest.mark.parametrize("mode", ["L", "LA", "RGBA", "P", "CMYK", "I;16"])
def test_image_modes(document, mode):
    image = (
        Image.fromarray(GREY.astype(np.uint16) * 257)
        if mode == "I;16"
        else Image.fromarray(GREY).convert(mode)
    )
    image.save("images/a.png", "JPEG" if mode == "CMYK" else "PNG", quality=100)
    assert_clean(dataset(document)[0], tolerance=2 * (mode == "CMYK"))


@pytest.mark.parametrize("mode", ["RGBA", "P", "I;16", "LA", "indices"])
def test_mask_modes(document, mode):
    mask = Image.open("masks/m.png").copy()
    if mode == "RGBA":
        mask.putalpha(0)
    elif mode == "P":
        mask = mask.quantize(8)
    else:
        small = {7: 7, 300: 30, 70000: 70, 9: 9}
        each(infos(document), lambda info: info.update(id=small[info["id"]]))
        values = np.vectorize(lambda key: small.get(key, 0))(IDS)
        mask = Image.fromarray(values.astype(np.uint16 if mode == "I;16" else np.uint8))
        if mode == "LA":
            mask.putalpha(200)
        if mode == "indices":
            mask.putpalette([1, 2, 3] * 256)
    mask.save("masks/m.png")
    assert_clean(dataset(document)[0])


def test_exif_rotation_is_applied_unless_told_otherwise(document):
    exif = Image.Exif()
    exif[274] = 6
    for stored, right, wrong in ((np.rot90(GREY), "apply", "ignore"), (GREY, "ignore", "apply")):
        Image.fromarray(stored).save("images/a.png", exif=exif)
        assert_clean(dataset(document, exif=right)[0])
        with pytest.raises(InputError, match=r"a\.png.*m\.png.*EXIF"):
            dataset(document, exif=wrong)[0]


def test_the_configs_class_order_wins(document):
    assert dataset(document, classes=CLASSES[::-1])[0]["segments"].labels.tolist() == [2, 2, 0, 1]


def test_more_than_255_classes(document):
    classes = named_classes(*map(str, range(300))) + CLASSES
    assert dataset(document, classes=classes)[0]["segments"].labels.tolist() == [300, 300, 302, 301]


def truncate(path):
    data = Path(path).read_bytes()
    Path(path).write_bytes(data[: len(data) * 3 // 5])


def truncated_jpeg(document):
    Image.effect_noise((64, 64), 50).save("images/a.png", "JPEG")
    truncate("images/a.png")


FAULTS = {
    "m.png: a colour mask must have 8 bits": lambda d: cv2.imwrite(
        "masks/m.png", np.ones((4, 6, 3), np.uint16)
    ),
    "a.png: no such file": lambda d: Path("images/a.png").unlink(),
    "m.png: no such file": lambda d: Path("masks/m.png").unlink(),
    "a.png: the image is truncated": truncated_jpeg,
    "m.png: the image is truncated": lambda d: truncate("masks/m.png"),
    "a.png: the image's size is 6×4, but its mask masks/m.png has 5×4": lambda d: save_mask(
        Path("masks/m.png"), IDS[:, :5]
    ),
    "labels.json: the annotation of m.png: the segment id 7 is duplicated": lambda d: infos(d)[
        1
    ].update(id=7),
    "m.png: the mask has 1 segment id(s) that its annotation does not list": lambda d: infos(
        d
    ).pop(),
    "m.png: a segment has the id 0": lambda d: infos(d)[0].update(id=0),
    "m.png: the category id 4 is unknown": lambda d: infos(d)[0].update(category_id=4),
    "m.png: the category 'cat' is not in the class list": lambda d: d["categories"][1].update(
        name="cat"
    ),
    "m.png: the field 'category_id' is missing": lambda d: infos(d)[0].pop("category_id"),
    "m.png: 'maybe' is not a flag": lambda d: infos(d)[0].update(iscrowd="maybe"),
    "labels.json: 'sky' is a thing here": lambda d: d["categories"][2].update(isthing=1),
    "labels.json: 2 categories have the id 1": lambda d: d["categories"][1].update(id=1),
    "labels.json: the image b.png has no annotation": lambda d: d["images"].append(
        dict(id=2, file_name="b.png")
    ),
    "the id 1 is used twice": lambda d: d["images"].append(d["images"][0]),
    "no image has the id 2": lambda d: d["annotations"][0].update(image_id=2),
    "labels.json: the file has no `annotations`": lambda d: d.pop("annotations"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults(document, message):
    FAULTS[message](document)
    with pytest.raises(InputError, match=re.escape(message)):
        dataset(document)[0]


@pytest.mark.parametrize(("name", "encoding"), [("собака", "cp1251"), ("小狗", "gbk")])
def test_other_code_pages_are_refused_rather_than_garbled(document, name, encoding):
    document["categories"][0]["name"] = name
    with pytest.raises(InputError, match=r"labels\.json: the text's encoding is unknown"):
        dataset(document, encoding)


def test_missing_and_truncated_json(document):
    with pytest.raises(InputError, match=r"labels\.json: no such file"):
        dataset(None)
    dataset(document)
    truncate("labels.json")
    with pytest.raises(InputError, match=r"labels\.json: the JSON is truncated"):
        dataset(None)


def test_no_way_to_tell_things_from_stuff(document):
    document["categories"][1].pop("isthing")
    with pytest.raises(InputError, match=r"labels\.json: the category 'dog' has no `isthing`"):
        dataset(document, classes=None)


def test_limits(document, monkeypatch):
    with pytest.raises(InputError, match="1000 classes; 1 to 999"):
        dataset(document, classes=named_classes(*map(str, range(1000))))
    monkeypatch.setattr(image_files, "MAX_PIXELS", 23)
    with pytest.raises(InputError, match=r"a\.png: .* limit of 23 pixels"):
        dataset(document)[0]
