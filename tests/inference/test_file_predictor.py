"""`predict_files`, with a stand-in whose result is painted in its image."""

import csv
import shutil
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO

from benchmarks.stand_in import StandIn
from mmkmax.apis import predict_files
from mmkmax.errors import InputError
from mmkmax.evaluation.sources.prediction_files import PanopticFiles
from mmkmax.files.images import write_image
from mmkmax.files.prediction_folder import opened_folder
from mmkmax.files.video import Video, video_writer
from mmkmax.inference.writers import FORMATS
from mmkmax.structures import resolve_classes
from tests.support import ROOT, load_json, named_classes, real_data, run

NAMES = "no", "=细胞", "ring, big", "unused"
CLASSES = resolve_classes(named_classes(*NAMES, things=NAMES[1:]))
LABELS = dict(coco="instances.json", labelme="labelme", yolo="yolo", geojson="geojson")


def scene(path, shift=0):
    image = np.zeros((30, 40, 3), np.uint8)
    image[2:14, 2:16] = 2, 1, 0  # a ring,
    image[5:11, 5:12] = 0
    image[7:9, 7:9] = 1, 1, 0  # with an object in its hole
    image[20:, :6] = image[22:26, 30:] = 1, 2, 0  # one in two parts, at the edges
    image[17, 20] = 1, 3, 0  # one of a pixel
    image[:4, 30:] = 255, 0, 0  # void
    write_image(Path(path), np.roll(image, shift, 1))


def clip(path, frames=3):
    with video_writer(Path(path), Fraction(5)) as write:
        for _ in range(frames):
            write(np.zeros((17, 33, 3), np.uint8))


class OneObject(StandIn):
    """For videos, whose colours are not exact."""

    def forward(self, inputs):
        inputs = np.zeros_like(inputs)
        inputs[:, 2:6, 3:9] = 0, 1, 1
        return super().forward(inputs)


def predict(source="in", out="out", model=StandIn, write=(*FORMATS,), **options):
    return predict_files(model(CLASSES), source, out, write=write, **options)


def objects(split):
    """Each image's segments, as their classes and their very pixels."""
    files = PanopticFiles(f"{split}.json", split)
    files.use_classes(files.file.classes())
    return {
        record.image_name: sorted(
            (*files.classes[label][:2], (found.ids == number).tobytes())
            for number, label in enumerate(found.labels, 1)
        )
        for record, found in zip(files.records, map(files.read, files.records))
    }


def imported(name, images):
    flags = "--images", images, "--out", "data", "--val-share", 0
    assert run("import-dataset", Path("out", LABELS[name]), *flags) == 0
    return objects("data/train")


def table(name):
    with Path("out", name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def images_in_every_file():
    found = [[*objects("out/predictions")]]
    found.append([image["file_name"] for image in load_json("out/instances.json")["images"]])
    found += [{row["image"] for row in table(name)} for name in ("segments.csv", "counts.csv")]
    assert all(sorted(one) == sorted(found[0]) for one in found)
    assert len(table("counts.csv")) == len(found[0]) * len(CLASSES)
    return sorted(found[0])


@pytest.mark.parametrize("name", LABELS)
def test_each_format_imports_again_pixel_for_pixel(name):
    for shift, image in enumerate(["a.png", "a.bmp", "x/b.png", "y/b.png", "图 {1}.2.png"]):
        scene(f"in/{image}", shift)
    write_image(Path("in/empty.png"), np.full((5, 5, 3), 255, np.uint8))
    assert predict(write=[name]).segments == 25
    assert imported(name, "in") == objects("out/predictions")


@pytest.mark.parametrize("name", LABELS)
def test_an_overlay_is_not_taken_for_an_image(name):
    scene("in/a.png"), Path("in/a.png").rename("in/a.jpg")
    predict(out="in/out")
    flags = "--images", "in", "--out", "data"
    assert run("import-dataset", Path("in/out", LABELS[name]), *flags) == 0
    assert [path.name for path in Path("data").glob("*_images/**/*.*")] == ["a.jpg"]
    assert Path("data/train_images/a.jpg").read_bytes() == Path("in/a.jpg").read_bytes()


def images_imported_from(source):
    flags = "--format", "labelme", "--unannotated", "empty", "--val-share", 0
    assert run("import-dataset", source, *flags, "--out", "data") == 0
    return sorted(path.name for path in Path("data").glob("*_images/**/*.*"))


@pytest.mark.parametrize("release", ["format_1", "format_1_6de11fb"])
def test_nor_is_one_that_lies_within_the_source_though_edited_or_of_an_earlier_release(release):
    scene("in/a.png")
    predict(out="in/out")
    scene("in/out/predictions/a.png")
    shutil.copytree(ROOT / "tests/released" / release / "predicted", "in/earlier")
    assert images_imported_from("in") == ["a.png"]


@pytest.mark.parametrize("listing", [None, "[]", '{"info": 3}', '{"info": {"description": "x"}}'])
def test_a_users_own_pictures_are_imported_beside_any_predictions(listing):
    scene("in/a.png")
    predict(out="in/out")
    scene("in/out/pictures/b.png" if listing is None else "in/pictures/b.png", 1)
    if listing:
        Path("in/predictions.json").write_text(listing)
    assert images_imported_from("in") == ["a.png", "b.png"]


def test_pycocotools_reads_the_masks_and_labelme_finds_the_image():
    scene("in/x/a.png"), predict()
    coco = COCO("out/instances.json")
    masks = [
        (coco.cats[one["category_id"]]["name"], coco.annToMask(one).tobytes())
        for one in coco.anns.values()
    ]
    assert sorted(masks) == [(one[0], one[2]) for one in objects("out/predictions")["x/a.png"]]
    assert [type(one["segmentation"]) for one in coco.anns.values()].count(dict) == 2  # with holes
    assert Path("out/labelme/x", load_json("out/labelme/x/a.json")["imagePath"]).samefile(
        "in/x/a.png"
    )


def test_the_tables():
    scene("in/-a.png"), predict(pixel_size=0.5)
    assert Path("out/segments.csv").read_bytes().startswith(b"\xef\xbb\xbfimage_id,")
    rows, (annotation,) = table("segments.csv"), load_json("out/predictions.json")["annotations"]
    assert [(int(row["id"]), float(row["score"]), float(row["area"])) for row in rows] == [
        (info["id"], info["score"], info["area"] / 4) for info in annotation["segments_info"]
    ]
    expected = {"image": "'-a.png", "class": "'=细胞", "area": "1", "centroid_x": "3.75"}
    assert rows[1].items() >= (expected | dict(box_x="3.5", perimeter="2")).items()
    assert [(row["count"], float(row["area"])) for row in table("counts.csv")] == [
        (str(count), area / 4) for count, area in ((1, 929), (3, 105), (1, 126), (0, 0))
    ]
    assert table("counts.csv")[2]["cover"] == "0.105"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (dict(write=["voc"]), "cannot write 'voc'"),
        (dict(write=["coco"], pixel_size=2), "needs `--write csv`"),
        *((dict(pixel_size=size), "not a number above 0") for size in (0, float("nan"), "1")),
    ],
)
def test_wrong_options_are_refused(options, said):
    with pytest.raises(InputError, match=said):
        predict(**options)


@pytest.mark.parametrize("name", LABELS)
def test_a_videos_frames_are_saved_for_its_labels(name):
    clip("a.mp4", 4), predict("a.mp4", model=OneObject)
    clip("a.mp4", 2), predict("a.mp4", model=OneObject)  # which leaves nothing of the longer one
    frames = objects("out/predictions")
    assert imported(name, "out/frames") == {f"00000{n}.jpg": frames[f"a.mp4#{n}"] for n in (0, 1)}
    assert [frame.image.shape for frame in Video(Path("out/pictures/a.mp4"))] == [(17, 33, 3)] * 2
    assert [row["image"] for row in table("segments.csv")] == ["a.mp4#0"] * 2 + ["a.mp4#1"] * 2


def test_a_videos_tables_have_each_frame_and_its_own_time(logged):
    scene("in/a.png")
    with video_writer(Path("in/b.mp4"), Fraction(5)) as write:
        for seconds in (0, 0.2, 1.4):
            write(np.zeros((17, 33, 3), np.uint8), seconds)
    predict(model=OneObject, write=["csv"], pictures=False)
    for name in ("segments.csv", "counts.csv"):
        assert {row["image"]: (row["frame"], row["time"]) for row in table(name)} == {
            "a.png": ("", ""),
            "b.mp4#0": ("0", "0.0"),
            "b.mp4#1": ("1", "0.2"),
            "b.mp4#2": ("2", "1.4"),
        }
    assert "objects are not tracked" in logged()


@pytest.mark.parametrize(
    ("ids", "written"), [((0, 1, 2, 3), [1, 2, 3, 4]), ((7, 3, 26, 9), [7, 3, 26, 9])]
)
def test_coco_has_no_category_0_and_the_name_that_cvat_finds(ids, written):
    scene("in/a.png")
    classes = resolve_classes([dict(one, id=id) for one, id in zip(CLASSES.entries(), ids)])
    predict_files(StandIn(classes), "in", "out", write=["coco"], pictures=False)
    document = load_json("out/annotations/instances_default.json")
    assert document == load_json("out/instances.json")
    assert [one["id"] for one in document["categories"]] == written
    assert {one["category_id"] for one in document["annotations"]} == {*written[:3]}
    assert run("import-dataset", "out", "--images", "in", "--out", "data") == 0
    assert objects("data/train") == objects("out/predictions")


def test_the_shared_files_hold_every_runs_results(logged):
    scene("in/a.png"), scene("in/b.png", 1), scene("more/c.png", 2)
    predict(write=["csv"], pixel_size=2)
    before = table("segments.csv")
    predict("more", write=[])
    assert "csv files are left as an earlier run wrote them" in logged()
    assert predict("more").kept == 2 and table("segments.csv")[:10] == before
    Path("in/a.png").write_text("no longer an image")
    done = predict()
    assert (done.written, done.replaced, done.kept, len(done.errors)) == (1, 1, 2, 1)
    assert images_in_every_file() == ["a.png", "b.png", "c.png"]


@pytest.mark.parametrize("other", ["more/a.png", "more/a.bmp", "in/a.bmp"])
def test_another_image_of_the_same_name_is_refused(other):
    scene("in/a.png"), predict()
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    scene(other, 1)
    with pytest.raises(InputError, match=f"{other}: .* replace those of a different a.png"):
        predict(other)
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*")}


def test_a_moved_image_is_the_same_and_an_edited_one_is_named(logged):
    scene("in/a.png"), predict()
    shutil.move("in", "moved")
    assert predict("moved").replaced == 1 and "changed" not in logged()
    scene("moved/a.png", 1)
    assert predict("moved").replaced == 1 and "changed since: 'a.png'" in logged()
    scene("moved/a.bmp"), predict("moved")  # so both get longer stems
    assert images_in_every_file() == ["a.bmp", "a.png"] and not Path("out/labelme/a.json").exists()


@pytest.mark.parametrize(
    "name",
    [
        "labelme/a.json",
        "yolo/labels/a.txt",
        "yolo/data.yaml",
        "geojson/a.geojson",
        "masks/a.png",
        "masks/classes.json",
        "instances.json",
        "annotations/instances_default.json",
        "counts.csv",
    ],
)
def test_corrected_labels_are_never_replaced(name):
    scene("in/a.png"), predict()
    Path("out", name).write_text("corrected")
    with pytest.raises(InputError, match=f"{name}: results would overwrite"):
        predict()
    assert Path("out", name).read_text() == "corrected"


def test_two_runs_cannot_share_a_folder_at_once():
    scene("in/a.png")
    with opened_folder(Path("out"), CLASSES), pytest.raises(InputError, match="another run"):
        predict()


def test_phone_photos(monkeypatch):
    photos = real_data("data/awkward/phone_photos/photos")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pillow_heif", None)
        patch.setattr(Image, "ID", [name for name in Image.ID if name != "HEIF"])
        done = predict(photos, model=OneObject)
    assert done.written == 3 and "d.HEIC: this kind of image needs the `heic`" in done.errors[0]
    assert predict(photos, model=OneObject).written == 4


def test_files_of_other_kinds_are_named(logged):
    scene("in/a.png"), Path("in/b.CR2").touch(), Path("in/notes.txt").touch()
    assert predict().written == 1
    assert "skipped 1 file(s) of kinds that are not read here (.cr2): 'b.CR2'" in (logged())


def test_the_two_names_of_the_coco_file_import_as_one():
    scene("in/a.png")
    predict(write=["coco"], pictures=False)
    flags = "--format", "coco", "--images", "in", "--out", "data", "--val-share", 0
    assert run("import-dataset", "out", *flags) == 0
    assert objects("data/train") == objects("out/predictions")
