"""Each layout gives every image its own masks."""

from pathlib import Path

import numpy as np
import pytest

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.pairing import find_pairs
from mmkmax.errors import InputError
from tests.datasets.importers import box, photo, save

NAMES = "1", "2", "1_2"


def pairs_in(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    pairs = find_pairs(Folder(Path(), format="instances"))
    return {str(image): [*map(str, masks)] for image, masks in pairs.masks_of.items()}


@pytest.mark.parametrize(
    ("image", "masks"),
    [
        ("{}.tif", ["{}_masks.tif"]),
        ("{}.tif", ["{}_cp_masks.png"]),
        ("{}_img.png", ["{}_masks.png"]),
        ("{}.jpg", ["{}_mask.jpg"]),
        ("{}.png", ["{}_mask.png", "{}_mask_1.png"]),
        ("train/{}.jpg", ["train_masks/{}_mask.gif"]),
        ("img_{}.png", ["mask_{}.png"]),
        ("images/{}_sat.jpg", ["masks/{}_mask.png"]),
        ("images/{}.png", ["masks/{}_any suffix.tif"]),
        ("images/{}.png", ["nuclei/{}-drawn.png"]),
        ("images/{}.png", ["masks/{}_a.png", "masks/{}_b.png"]),
        ("images/{}.png", ["masks/{}/1.png", "masks/{}/2.png"]),
        ("images/frame{}.png", ["masks/frame{}/1.png", "masks/frame{}/2.png"]),
        ("train/{0}/images/{0}.png", ["train/{}/masks/x.png", "train/{}/masks/y.png"]),
        ("s{}/image.png", ["s{}/mask.png"]),
        ("s{}/image.png", ["s{}/masks/x.png", "s{}/masks/y.png"]),
        ("images/{}_photo.tif", ["traced/{}_expert.gif"]),
        ("images/site7_img0{}.tif", ["masks/site7_roads{}.png"]),
        ("JPEGImages/{}/1.jpg", ["Annotations/{}/1.png"]),
    ],
)
def test_layouts(image, masks):
    right = {image.format(name): [mask.format(name) for mask in masks] for name in NAMES}
    assert pairs_in(*right, *(mask for own in right.values() for mask in own)) == right


def test_cellposes_other_files_are_neither_images_nor_the_masks():
    others = "a_flows.tif", "a_cp_masks.png", "a_cp_output_cp_masks.png", "a_outlines.png"
    assert pairs_in("a.tif", "a_masks.tif", *others) == {"a.tif": ["a_masks.tif"]}


def test_masks_of_objects_go_before_those_of_classes():
    found = pairs_in("images/a.png", "labels/a.png", "instances/a.png")
    assert found == {"images/a.png": ["instances/a.png"]}


def test_an_image_with_no_mask_takes_no_others():
    found = pairs_in("images/a.png", "images/a_2.png", "masks/a_2_x.png", "masks/ab.png")
    assert found == {"images/a.png": [], "images/a_2.png": ["masks/a_2_x.png"]}


@pytest.mark.parametrize(
    "masks", ["m0 m1 m2", "m1_x1 m1_x2", "day2_1 day2_2", "m1_a m1_b m2_a", "left right"]
)
def test_numbers_that_leave_a_doubt_pair_nothing(masks):
    images = (f"images/day3_{number}.png" for number in (1, 2, 3))
    with pytest.raises(InputError, match="no image has a mask of its name or number"):
        pairs_in(*images, *(f"masks/{name}.png" for name in masks.split()))


@pytest.mark.parametrize("rival", ["traced", "labels"])
def test_the_user_chooses_between_two_folders_of_masks(rival):
    right = {}
    for split, number in [("train", 1), ("train", 2), ("val", 1)]:
        image, mask = Path(f"{split}/images/{number}_eye.png"), f"{split}/{rival}/{number}_by1.png"
        photo(image)
        photo(f"{split}/blurred/{image.name}")
        save(f"{split}/mask/{number}_eye_mask.png", box(0, 0, 9, 9).astype(np.uint8))
        right[image] = [Path(mask)]
    assert len(find_pairs(Folder(Path())).masks) == 3  # other photographs are no rivals
    for (mask,) in right.values():
        save(mask, box(0, 0, 4, 4).astype(np.uint8))
    with pytest.raises(InputError, match=f"could be those in .*mask or those in .*{rival}"):
        find_pairs(Folder(Path()))
    assert find_pairs(Folder(Path(), masks=Path(rival))).masks_of == right
