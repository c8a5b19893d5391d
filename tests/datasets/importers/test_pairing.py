"""Each layout gives every image its own masks."""

from pathlib import Path

import pytest

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.pairing import find_pairs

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
