"""`import-dataset` as a whole."""

import base64
import os
import shutil
from collections import Counter
from operator import itemgetter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from mmkmax.files.names import locate
from tests.datasets.importers import (
    BLANK,
    SIZE,
    box,
    coco,
    corners,
    expected,
    imported,
    photo,
    read_folder,
    refusal,
    save,
)
from tests.support import SMALL, load_json, real_data, run

LEFT, RIGHT = (0, 0, 4, 4), (8, 0, 12, 6)
TWO_CATS = [dict(segmentation=[corners(*ends)]) for ends in (LEFT, RIGHT)]


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def cats():
    photo("source/a.png")
    save("source/labels.json", coco(TWO_CATS))


def test_shapes_are_things_unless_the_user_or_the_file_says_otherwise(cats, capsys):
    things = expected(("cat", box(*LEFT), False), ("cat", box(*RIGHT), False))
    stuff = expected(("cat", box(*LEFT) | box(*RIGHT), False))
    before = snapshot("source")
    assert imported() == dict(train={"a.png": things})
    assert "1 unused class(es) left out: 'dog'" in capsys.readouterr().out
    assert imported("--stuff", "cat")["train"]["a.png"] == stuff
    assert "looks like things" not in capsys.readouterr().out and snapshot("source") == before

    document = coco(TWO_CATS)
    document["categories"][0]["isthing"] = 0
    save("source/labels.json", document)
    assert imported()["train"]["a.png"] == stuff
    assert "'cat' has several segments in an image, so it looks like" in capsys.readouterr().out
    assert imported("--things", "cat")["train"]["a.png"] == things


def test_what_is_hidden_or_skipped_is_reported_and_a_bare_box_is_no_background(cats, capsys):
    entries = [*TWO_CATS, TWO_CATS[0], dict(segmentation=[], bbox=[0, 8, 4, 4])]
    save("source/labels.json", coco(entries))
    rest = ~(box(*LEFT) | box(*RIGHT) | box(0, 8, 4, 12))
    assert (
        expected(("floor", rest, False))[0] in imported("--background", "floor")["train"]["a.png"]
    )
    said = capsys.readouterr().out
    assert "dropped: 1 of 'cat'" in said and "Skipped: 1 of 'boxes without outlines'" in said


def test_crowds_stay_crowds_unless_they_are_objects(cats, capsys):
    save("source/labels.json", coco([dict(TWO_CATS[0], iscrowd=1)]))
    assert imported()["train"]["a.png"] == expected(("cat", box(*LEFT), True))
    assert "--crowds-are-objects" in capsys.readouterr().out
    assert imported("--crowds-are-objects")["train"]["a.png"] == expected(
        ("cat", box(*LEFT), False)
    )


def test_the_sources_splits_stay_though_names_and_ids_repeat(capsys):
    for seed, (split, names) in enumerate(dict(train="ab", valid="ba", test="aa").items()):
        photo(f"source/{split}/a.png", seed % 2)
        save(f"source/{split}/_annotations.coco.json", coco(TWO_CATS[:1], names))
    found = imported()
    assert {split: own["a.png"][0][0] for split, own in found.items()} == dict(
        train="a", val="b", test="a"
    )
    assert Path("out/val_images/a.png").read_bytes() == Path("source/valid/a.png").read_bytes()
    assert "1 image(s) are identical to one in another split" in capsys.readouterr().out
    shutil.rmtree("out")
    assert "its own splits" in refusal(capsys, "--val-share", 0.5)


def test_an_unsplit_source_gets_a_seeded_split():
    for number in range(10):
        photo(f"source/images/{number}.jpg", number)
        save(f"source/masks/{number}.png", box(*LEFT).astype(np.uint8))
    first = imported("--val-share", 0.3)
    assert [len(own) for own in first.values()] == [7, 3] and imported("--val-share", 0.3) == first
    assert imported("--val-share", 0.3, "--seed", 1) != first
    assert list(imported("--val-share", 0)) == ["train"] and not Path("out/val").exists()


@pytest.mark.parametrize(
    ("images", "masks"),
    [
        ("{}/a.png", "{}annot/a.png"),
        ("img_dir/{}/a.png", "ann_dir/{}/a.png"),
        ("{}/images/a.png", "{}/labels/a_L.png"),
        ("{}/a.png", "{}/a_mask.png"),
        ("{}_images/a.png", "{}_masks/a.png.png"),
    ],
)
def test_layouts_of_class_masks(images, masks):
    for value, split in enumerate(("train", "val"), 1):
        photo(Path("source", images.format(split)), value)
        save(Path("source", masks.format(split)), np.full(SIZE, value, np.uint8))
    found = {split: own["a.png"][0][0] for split, own in imported().items()}
    assert found == dict(train="1", val="2")


def test_things_in_class_masks_are_their_connected_parts():
    photo("source/images/a.png")
    values = (box(*LEFT) | box(*RIGHT)).astype(np.uint8) + 9 * box(0, 10, 16, 12).view(np.uint8)
    save("source/masks/a.png", values)
    found = imported("--classes", "floor", "cat", "--things", "cat", "--ignore", 9)
    assert found["train"]["a.png"] == expected(
        ("floor", values == 0, False), ("cat", box(*LEFT), False), ("cat", box(*RIGHT), False)
    )


def test_yolo_takes_its_splits_from_its_settings_and_no_file_as_no_objects():
    for seed, name in enumerate(("one/a", "one/b", "two/a")):
        photo(f"source/images/{name}.png", seed)
    for name in ("one/a", "two/a"):
        save(f"source/labels/{name}.txt", "0 0 0 .5 0 .5 .5 0 .5\n0 .5 .5 .2 .2")
    save("source/data.yaml", "train: ../images/one\nval: /old/images/two\nnames:\n  0: cat")
    photo("source/runs/train/results.png")
    cat = expected(("cat", box(0, 0, 8, 6), False))
    assert imported() == dict(train={"a.png": cat, "b.png": []}, val={"a.png": cat})
    assert list(imported("--unannotated", "skip")["train"]) == ["a.png"]


def test_an_embedded_image_is_written_out():
    photo("a.png")
    data = Path("a.png").read_bytes()
    shapes = [dict(label="cat", points=[[0, 0], [3, 0], [3, 3], [0, 3]])]
    document = dict(shapes=shapes, imagePath="gone.png", imageData=base64.b64encode(data).decode())
    save("source/b.json", document)
    assert imported() == dict(train={"b.png": expected(("cat", box(*LEFT), False))})
    assert Path("out/train_images/b.png").read_bytes() == data


def test_a_turned_photograph_takes_the_exif_setting_into_its_config(cats, capsys):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(BLANK).save("source/a.png", exif=exif)
    assert "change `--exif`" in refusal(capsys)
    imported("--exif", "ignore")
    assert run("new-config", "--base", SMALL, "--data", "out", "--out", "mine.py") == 0
    assert run("check-dataset", "mine.py", "--samples", 0) == 0


@pytest.mark.parametrize("orientation", [1, 3, 6, 8])
@pytest.mark.parametrize("name", ["result.json", "renamed.json"])
def test_label_studio_scales_an_upright_polygon_by_the_stored_size(orientation, name, capsys):
    height, width = SIZE if orientation < 5 else SIZE[::-1]
    (exif := Image.Exif())[274] = orientation
    outline = np.reshape(corners(*RIGHT), (4, 2)) / SIZE[::-1] * (width, height)
    document = coco([dict(segmentation=[outline.ravel().tolist()])], images=["a.jpg"])
    document["images"][0].update(height=height, width=width)
    if name != "result.json":
        document["info"] = dict(contributor="Label Studio")
    save(f"source/{name}", document)
    Image.new("RGB", (width, height)).save("source/a.jpg", exif=exif)
    if orientation > 1:
        assert "leave out `--exif ignore`" in refusal(capsys, "--exif", "ignore")
    assert imported()["train"]["a.jpg"] == expected(("cat", box(*RIGHT), False))


@pytest.mark.skipif(os.name == "nt", reason="no name has a backslash there")
def test_an_image_with_a_backslash_in_its_name_is_found_again():
    names = "day\\a.png", "day/a.png", "day_a.png"
    for seed, name in enumerate(names):
        photo(f"source/{name}", seed)
        save(f"source/{name[:-4]}.txt", f"{seed} 0 0 .5 0 .5 .5")
    imported("--val-share", 0)
    for name, (segments, classes) in read_folder("out")["train"].items():
        original = Path("source", names[int(classes.names[segments.labels[0]])])
        assert Path(locate("out/train_images", name)).read_bytes() == original.read_bytes()

    photo("other/night\\b.png")
    save("other/labels.json", coco(TWO_CATS, images=["night\\b.png"]))
    assert list(imported(source="other")["train"]) == ["night_b.png"]
    assert locate("other", "night/b.png") == "other/night\\b.png"  # as earlier imports named it


def palettes_that_differ():
    for name, colors in (("a", [0, 0, 0, 9, 0, 0]), ("b", [9, 0, 0, 0, 0, 0])):
        photo(f"source/images/{name}.png")
        mask = Image.fromarray(box(*LEFT).astype(np.uint8))
        mask.putpalette(colors)
        save(f"source/masks/{name}.png", mask)


def class_mask(values, name="a.png"):
    photo("source/images/a.png")
    save(f"source/masks/{name}", values)


def polygons(*entries, **settings):
    photo("source/a.png")
    save("source/labels.json", coco(entries, **settings))


FAULTS = {
    "found no labels": lambda: photo("source/a.png"),
    "XML is not read": lambda: save("source/annotations.xml", "<a/>"),
    "CVAT's XML, which is not read; export from CVAT as `COCO 1.0`": lambda: save(
        "source/annotations.xml", "<annotations><version>1.1</version></annotations>"
    ),
    "this is Supervisely's": lambda: save("source/a.png.json", dict(objects=[], size={}, tags=[])),
    "this is Label Studio's": lambda: save("source/p.json", [dict(data={}, annotations=[])]),
    "export it from QGIS as GeoJSON": lambda: save("source/roofs.shp", ""),
    "labels.json: the JSON is truncated": lambda: save("source/labels.json", '{"images": ['),
    "its image b.png is not in": lambda: polygons(*TWO_CATS, images=["b.png"]),
    "its image night/a.png is not in": lambda: (
        photo("source/day/a.png"),
        photo("source/night/b.png"),
        save("source/labels.json", coco(TWO_CATS, images=["night/a.png"])),
    ),
    "drawn in alpha alone": lambda: class_mask(np.dstack([BLANK, box(*LEFT).view(np.uint8)])),
    "it has values, but the legend has colours": lambda: (
        class_mask(box(*LEFT).view(np.uint8)),
        save("source/classes.txt", "road: 9, 0, 0\nrest: 0, 0, 0"),
    ),
    "unknown category_id 7": lambda: polygons(dict(TWO_CATS[0], category_id=7)),
    "only boxes without outlines": lambda: polygons(dict(bbox=[0, 0, 2, 2])),
    "far outside the image": lambda: polygons(dict(segmentation=[corners(0, 0, 1e9, 5)])),
    "does not add up": lambda: polygons(dict(segmentation=dict(size=SIZE, counts=[5, 5]))),
    "a.png: the image is truncated": lambda: (polygons(*TWO_CATS), save("source/a.png", "text")),
    "a.txt: line 2: the coordinates must be": lambda: (
        photo("source/a.png"),
        save("source/a.txt", "\n0 1 1 9 1 9 9"),
    ),
    "no legend names the colour (0, 9, 0)": lambda: class_mask(BLANK + np.uint8([0, 9, 0])),
    "JPEG blurs": lambda: class_mask(BLANK, "a.jpg"),
    "a.png: the labels are for 3×2 pixels": lambda: class_mask(BLANK[:2, :3]),
    "give `--ignore 5`": lambda: (class_mask(BLANK + 5), save("source/classes.txt", "a\nb\nc")),
    "palettes differ": palettes_that_differ,
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults(message, capsys):
    FAULTS[message]()
    assert message in refusal(capsys)


def test_settings_that_cannot_apply_are_refused(cats, capsys):
    assert "no class 'cta'; there are 'cat'" in refusal(capsys, "--stuff", "cta")
    assert "both as a thing and" in refusal(capsys, "--things", "cat", "--background", "cat")
    assert "need no legend" in refusal(capsys, "--classes", "a")


def test_neither_the_source_nor_the_users_files_are_replaced(cats, capsys):
    for out in ("source", "source/out"):
        assert run("import-dataset", "source", "--out", out) == 1
        assert "would alter the source" in capsys.readouterr().err
    imported()
    save("out/notes.txt", "mine")
    imported()
    save("out/train/extra.txt", "mine")
    before = snapshot(".")
    assert run("import-dataset", "source", "--out", "out") == 1
    assert "would replace this" in capsys.readouterr().err and snapshot(".") == before
    assert Path("out/notes.txt") in before


def test_a_copy_is_replaced_only_if_unedited_and_links_keep_their_images(cats, capsys):
    imported()
    shutil.copytree("out", "copy", copy_function=shutil.copy)
    imported(out="copy")
    Path("copy/train.json").write_text(Path("copy/train.json").read_text().replace("cat", "dog"))
    shutil.copytree("copy", "edited", copy_function=shutil.copy)
    assert run("import-dataset", "source", "--out", "edited") == 1
    assert "would replace this" in capsys.readouterr().err
    assert "dog" in Path("edited/train.json").read_text()
    assert imported("--link", source="out", out="linked") == imported(out="other")
    assert run("import-dataset", "linked", "--out", "out", "--link") == 1
    assert "would alter the source" in capsys.readouterr().err


def test_a_split_with_no_objects_and_a_test_split_are_kept(capsys):
    for seed, split in enumerate(("train", "valid", "test")):
        photo(f"source/{split}/a.png", seed)
        save(f"source/{split}/labels.json", coco(TWO_CATS * (split != "valid")))
    assert imported()["val"] == {"a.png": []}
    Path("source/train").replace("source/val"), shutil.rmtree("source/valid")
    assert list(imported()) == ["train", "test"] and "`val` serves" in capsys.readouterr().out


def test_the_facades_have_the_official_counts():
    stuff = "facade", "fence", "non-building-infrastructure", "street", "vegetation"
    assert run("import-dataset", real_data("data/facades"), "--out", "out", "--stuff", *stuff) == 0
    official = load_json(real_data("metrics/facades_labels.json"))
    for images, counts in zip(read_folder("out").values(), official.values(), strict=True):
        segments, pixels = Counter(), Counter()
        for own, classes in images.values():
            for label, area in zip(own.labels, own.areas()):
                segments[classes[label].name] += 1
                pixels[classes[label].name] += area
        assert {n: dict(segments=segments[n], pixels=pixels[n]) for n in segments} == counts


def test_labelme_and_its_voc_export_agree():
    shapes = imported("--on-top", "later", source=real_data("data/exports/labelme"), out="a")
    masks = imported(source=real_data("data/exports/voc"), out="b")
    for name, own in shapes["train"].items():
        ours, theirs = (
            [(label, np.frombuffer(mask, bool)) for label, _, mask in one]
            for one in (own, masks["train"][name])
        )
        assert [label for label, _ in ours] == [label for label, _ in theirs]
        for label, mask in ours:  # the export's Pillow rounded corners in another way
            ious = [
                (mask & other).sum() / (mask | other).sum() for n, other in theirs if n == label
            ]
            assert max(ious) > 0.95


def test_cocos_run_length_codes_give_its_panoptic_labels():
    photos = "--images", real_data("data/coco/val2017")
    codes = imported(*photos, source=real_data("data/exports/coco_rle"), out="a")
    assert codes == imported(source=real_data("data/coco"), out="b")


@pytest.mark.parametrize("name", ["labelme", "voc", "yolo", "camvid", "coco_rle"])
def test_each_export_goes_from_import_to_predictions(name):
    flags = ("--images", real_data("data/coco/val2017")) if name == "coco_rle" else ()
    imported(*flags, source=real_data(f"data/exports/{name}"))
    options = "--cfg-options", "size=(65,65)", "train_cfg.max_iters=1"
    assert run("new-config", "--base", SMALL, "--data", "out", "--out", "mine.py", *options) == 0
    assert run("check-dataset", "mine.py", "--samples", 1) == 0
    assert run("train", "mine.py", "--work-dir", "run") == 0
    (best,) = Path("run").glob("best_*.pth")
    assert run("predict", "mine.py", best, "out/train_images", "--out-dir", "p") == 0
    found, truth = load_json("p/predictions.json"), load_json("out/train.json")
    for part, keys in (
        ("images", ("file_name", "height", "width")),
        ("categories", ("id", "name")),
    ):
        ours, theirs = (sorted(map(itemgetter(*keys), one[part])) for one in (found, truth))
        assert ours == theirs
