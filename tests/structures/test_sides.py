from string import ascii_uppercase

import numpy as np
import pytest

from mmkmax.structures import resolve_classes
from mmkmax.structures.sides import Sides


def sides(*names, things=()):
    return Sides.of(dict(classes=names, thing_classes=things))


@pytest.mark.parametrize(
    "pair",
    [
        ("left_arm", "right_arm"),
        ("Left-arm", "Right-arm"),
        ("leftArm", "rightArm"),
        ("LEFT ARM", "right_arm"),
        ("lefteye", "righteye"),
        ("l_eye", "r_eye"),
        ("arm_L", "arm_R"),
        ("LHand", "RHand"),
        ("Kidney (R)", "Kidney (L)"),
        ("rib_left_10", "rib_right_10"),
        ("front left door", "front right door"),
        ("wheel_FL", "wheel_FR"),
        ("bright left lamp", "bright right lamp"),
        ("left L bracket", "right L bracket"),
        ("left-to-right", "right-to-left"),
        ("left", "right"),
        ("左手", "右手"),
    ],
    ids="/".join,
)
def test_the_usual_ways_to_name_a_pair(pair):
    assert sides(pair[0], "other", pair[1]) == ((2, 1, 0), (pair,), ())


@pytest.mark.parametrize(
    "names",
    [
        ("cleft", "bright", "upright", "leftovers"),
        ("copyleft", "copyright"),
        ("lamp", "ramp", "LOCK", "ROCK"),
        ("ear_r", "neck_l", "L bracket"),
        ("left or right",),
        ascii_uppercase,
        [f"sign_{letter}" for letter in ascii_uppercase],
        *(resolve_classes(name).names for name in ("coco", "cityscapes", "ade20k")),
    ],
)
def test_other_names_have_no_side(names):
    assert sides(*names) == (tuple(range(len(names))), (), ())


def test_a_side_with_no_single_partner_of_its_kind_is_pointed_out():
    assert sides("turn left", "stop").unpaired == ("turn left",)
    assert len(sides("left arm", "right arm", things=["left arm"]).unpaired) == 2
    assert len(sides("left arm", "Left_arm", "right arm").unpaired) == 3


def test_void_is_never_swapped():
    labels = np.array([-1, 0, 1, 2, 3, 255], np.int16)
    swapped = sides("l_ear", "ear_r", "r_ear").swapped(labels)
    assert swapped.tolist() == [-1, 2, 1, 0, 3, 255] and swapped.dtype == np.int16
