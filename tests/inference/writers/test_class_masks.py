"""`predict --write masks`, and reading those masks back."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks.stand_in import StandIn
from mmkmax.apis import predict_files
from mmkmax.files.images import write_image
from mmkmax.structures import resolve_classes
from tests.inference.test_file_predictor import OneObject, clip, objects, predict, scene
from tests.support import named_classes, run

NAMES = "classes", "3, road: 1 2 3", '=细胞 "#ff0000"\n2', *map(str, range(300))


class FromTheLast(StandIn):
    """Red counts down from the last class, which may be above 255, and 255 is void."""

    def forward(self, inputs):
        red, count = inputs[..., 2].astype(np.int32), len(self.classes)
        labels = np.where(red == 255, count, count - 1 - red)
        return super().forward(np.stack([0 * red, 0 * red, labels], -1))


def imported(*flags):
    assert run("import-dataset", *flags, "--out", "data", "--val-share", 0) == 0
    return objects("data/train")


@pytest.mark.parametrize(
    ("count", "reds"),
    [
        (1, [0, 255]),
        (2, [1, 255]),  # as 0 and 255, which elsewhere are two classes
        (2, [0, 1]),
        (3, [0, 1, 2, 255]),
        (255, [0, 254, 255]),
        (256, [0, 254, 255]),  # 255 is a class
        (303, [0, 47, 200, 255]),
    ],
)
def test_masks_import_again_pixel_for_pixel(count, reds):
    for shift, name in enumerate(["a.png", "a.bmp", "labels/b.png", "图 {1}.2.png"]):
        red = np.tile(np.roll(reds, shift).repeat(4), (6, 1)).astype(np.uint8)
        write_image(Path("in", name), np.dstack([red] * 3))
    classes = resolve_classes(named_classes(*NAMES[:count]))
    predict_files(FromTheLast(classes), "in", "out", write=["masks"], pictures=False)
    mask, void = np.array(Image.open("out/masks/图 {1}.2.png")), 255 if count < 256 else 65535
    assert (mask == np.where(red == 255, void, count - 1 - red.astype(int))).all()
    assert imported("out/masks", "--images", "in") == objects("out/predictions")


@pytest.mark.parametrize(
    "flags",
    [
        ["in/out/masks", "--images", "in"],
        ["in/out", "--images", "in", "--format", "masks"],
        ["in", "--masks", "in/out/masks", "--format", "masks"],
        ["copy"],
    ],
)
def test_things_become_their_classes_pixels_however_the_masks_are_named(flags):
    scene("in/a.png"), shutil.copytree("in", "copy/images")
    predict(out="in/out"), shutil.copytree("in/out/masks", "copy/masks")
    red = np.array(Image.open("in/a.png"))[..., 0]
    names = enumerate(["no", "=细胞", "ring, big"])
    expected = sorted((name, False, (red == label).tobytes()) for label, name in names)
    assert imported(*flags) == {"a.png": expected}


def test_neither_the_masks_nor_their_legend_are_taken_for_the_users_own():
    scene("own/images/a.png"), scene("own/images/b.png", 1)
    write_image(Path("own/masks/a.png"), np.ones((30, 40), np.uint8))
    predict("own/images", "own/out", write=["masks"])
    found = imported("own", "--format", "masks")
    assert {image: [one[0] for one in own] for image, own in found.items()} == {"a.png": ["1"]}


def test_a_rerun_leaves_no_mask_of_a_longer_video_and_says_when_it_leaves_the_masks(logged):
    for frames in (3, 2):
        clip("a.mp4", frames), predict("a.mp4", model=OneObject, write=["masks"])
    assert [*imported("out/masks", "--images", "out/frames")] == ["000000.jpg", "000001.jpg"]
    assert len([*Path("out/masks/a").iterdir()]) == 2
    predict("a.mp4", model=OneObject, write=[])
    assert "masks files are left as an earlier run wrote them" in logged()
