"""Each of VIA's kinds of file gives the same regions."""

import csv
import io
import json

import numpy as np
import pytest

from mmkmax.errors import InputError
from tests.datasets.importers import BLANK, box, expected, painted, source_of

POLYGON = dict(name="polygon", all_points_x=[0, 4, 4, 0], all_points_y=[0, 0, 4, 4])
RECTANGLE = dict(name="rect", x=8, y=0, width=4, height=6)
CAT, DOG = ("cat", box(0, 0, 4, 4), False), ("dog", box(8, 0, 12, 6), False)
ATTRIBUTES_3 = {"1": dict(aname="pet", type=3, options={"0": "cat", "1": "dog"})}
ENTRIES_3 = [([7, 0, 0, 4, 0, 4, 4, 0, 4], {"1": "0"}), ([2, 8, 0, 4, 6], {"1": "1"}), ([], {})]


def export(*attributes, shapes=(POLYGON, RECTANGLE), collect=list):
    regions = (dict(shape_attributes=s, region_attributes=a) for s, a in zip(shapes, attributes))
    return {"a.png9": dict(filename="a.png", size=9, regions=collect(regions))}


def table(start, rows):
    csv.writer(text := io.StringIO()).writerows(
        [cell if isinstance(cell, str) else json.dumps(cell) for cell in row] for row in rows
    )
    return f"{start}\n{text.getvalue()}"


PETS = dict(pet="cat"), dict(pet="dog")
FILES = {
    "1.json": export(*PETS, collect=lambda regions: dict(enumerate(regions))),
    "2.json": export(*PETS),
    "check boxes.json": export(dict(pet=dict(cat=True, dog=False)), dict(pet=dict(dog=True))),
    "two attributes.json": export(dict(label="cat", note="x"), dict(label="dog")),
    "project.json": dict(
        _via_img_metadata=export(dict(pet="1"), dict(pet="dog")),
        _via_attributes=dict(region=dict(pet=dict(options={"1": "cat", "dog": "Any dog"}))),
    ),
    "2.csv": table(
        "#filename,file_size,region_shape_attributes,region_attributes",
        [("a.png", 9, POLYGON, PETS[0]), ("a.png", 9, RECTANGLE, PETS[1]), ("b.png", 9, {}, {})],
    ),
    "3.json": dict(
        attribute=ATTRIBUTES_3,
        file={"4": dict(fname="a.png")},
        view={"5": dict(fid_list=[4])},
        metadata={n: dict(vid="5", z=[], xy=xy, av=av) for n, (xy, av) in enumerate(ENTRIES_3)},
    ),
    "3.csv": table(
        f"# - spatial_coordinates of [2,1,1,5,8]\n# ATTRIBUTE = {json.dumps(ATTRIBUTES_3)}\n"
        "# CSV_HEADER = metadata_id,file_list,temporal_coordinates,spatial_coordinates,metadata",
        [("x", ["a.png"], [], *entry) for entry in ENTRIES_3],
    ),
}


@pytest.mark.parametrize("names", [*([name] for name in FILES), ["project.json", "2.csv"]])
def test_each_file_and_a_project_beside_its_export(names):
    assert painted({"a.png": BLANK} | {name: FILES[name] for name in names}) == expected(CAT, DOG)


@pytest.mark.parametrize(
    ("attributes", "message", "settings"),
    [
        ([dict(one, age="2") for one in PETS], "Give `--attribute`", dict(attributes=["pet"])),
        ([dict(a="cat"), dict(b="dog")], "Give `--attribute`", dict(attributes=["a", "b"])),
        ([PETS[0], {}], "a region has no 'pet'", dict(attributes=["pet"], classes=["dog"])),
    ],
)
def test_an_option_settles_a_doubtful_class(attributes, message, settings):
    files = {"a.png": BLANK, "via.json": export(*attributes)}
    with pytest.raises(InputError, match=message):
        painted(files)
    assert painted(files, **settings) == expected(CAT, DOG)
    assert {name for name, _, _ in painted(files, classes=["pet"])} == {"pet"}


def test_round_shapes_and_lines():
    shapes = [
        dict(name="circle", cx=50, cy=50, r=20),
        dict(name="ellipse", cx=50, cy=50, rx=30, ry=10, theta=np.pi / 2),
        dict(name="polyline", all_points_x=[0, 9, 9, 0, 0], all_points_y=[0, 0, 9, 9, 1]),
        dict(name="polyline", all_points_x=[0, 9, 9], all_points_y=[0, 0, 9]),
        dict(name="point", cx=1, cy=1),
    ]
    (item,) = source_of({"a.png": BLANK, "via.json": export(*[{}] * 5, shapes=shapes)}).items
    *regions, line, point = item.read((100, 100))
    assert [one.mask.shape for one in regions] == [(40, 40), (60, 20), (9, 9)]
    right = pytest.approx([400 * np.pi, 300 * np.pi, 81], rel=0.01)
    assert [one.mask.sum() for one in regions] == right
    assert (line.kind, point.kind) == ("lines", "points")
