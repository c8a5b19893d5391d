"""Each format gives back the labels that were written in it."""

import base64
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image
from pycocotools import mask as rle

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.legends import read_legend
from mmkmax.datasets.importers.outlines import rle_region
from mmkmax.datasets.importers.painting import Rules
from mmkmax.datasets.importers.recognition import recognise
from mmkmax.errors import InputError
from tests.datasets.importers import BLANK, SIZE, box, coco, corners, expected, painted, save

NAMES = ["café", "a dog", "no"]
COLORS = [(128, 64, 0), (0, 0, 200), (7, 7, 7)]
sides = [st.lists(st.integers(0, n), min_size=2, max_size=2, unique=True).map(sorted) for n in SIZE]
boxes = st.builds(lambda rows, columns: (columns[0], rows[0], columns[1], rows[1]), *sides)
objects = st.lists(st.tuples(st.integers(0, 2), boxes), min_size=1, max_size=6)
label_maps = arrays(np.uint8, SIZE, elements=st.integers(0, 2))


def layered(shapes, later_on_top):
    """The plain form: every mask loses whatever lies above it."""
    masks = [(NAMES[label], box(*ends)) for label, ends in shapes]
    masks = masks if later_on_top else sorted(masks, key=lambda one: -one[1].sum())
    seen = [
        (name, mask & ~np.any([above for _, above in masks[index + 1 :]], 0), False)
        for index, (name, mask) in enumerate(masks)
    ]
    return expected(*(one for one in seen if one[1].any()))


def encoded(mask):
    code = rle.encode(np.asfortranarray(mask.astype(np.uint8)))
    return dict(code, counts=code["counts"].decode())


def plain_runs(mask):
    changes = np.flatnonzero(np.diff(mask.ravel("F"), prepend=False))
    return dict(size=SIZE, counts=np.diff(changes, prepend=0, append=mask.size).tolist())


def as_coco(shapes, outline):
    entries = [dict(category_id=label, segmentation=outline(ends)) for label, ends in shapes]
    return {"labels.json": coco(entries, NAMES)}


def as_labelme(shapes, kind, points):
    """LabelMe's coordinates are those of pixels, not of their edges."""
    entries = [
        dict(label=NAMES[label], shape_type=kind, points=points(a, b, c - 1, d - 1))
        for label, (a, b, c, d) in shapes
    ]
    return {"a.json": dict(shapes=entries, imagePath="..\\elsewhere\\a.png")}


def as_yolo(shapes):
    lines = (
        " ".join(map(str, [label, *np.divide(corners(*ends), SIZE[::-1] * 4)]))
        for label, ends in shapes
    )
    return {"a.txt": "\r\n".join(lines), "data.yaml": f"names: [{', '.join(NAMES)}]"}


WRITERS = {
    "polygons": lambda shapes: as_coco(shapes, lambda ends: [corners(*ends)]),
    "compressed": lambda shapes: as_coco(shapes, lambda ends: encoded(box(*ends))),
    "uncompressed": lambda shapes: as_coco(shapes, lambda ends: plain_runs(box(*ends))),
    "labelme rectangles": lambda s: as_labelme(s, "rectangle", lambda a, b, c, d: [[c, b], [a, d]]),
    "labelme polygons": lambda s: as_labelme(
        s, "polygon", lambda *ends: np.reshape(corners(*ends), (4, 2)).tolist()
    ),
    "yolo": as_yolo,
}


@pytest.mark.parametrize("form", WRITERS)
@given(objects, st.booleans())
def test_overlapping_shapes(form, shapes, later_on_top):
    found = painted({"a.png": BLANK, **WRITERS[form](shapes)}, Rules(later_on_top=later_on_top))
    assert found == layered(shapes, later_on_top)


@given(arrays(bool, st.tuples(st.integers(1, 80), st.integers(1, 80))))
def test_any_run_length_code(mask):
    region, found = rle_region("a", encoded(mask), False), np.zeros_like(mask)
    found[region.box] = region.mask
    assert (found == mask).all()


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=6),
    lambda inner: (
        st.lists(inner, max_size=8) | st.dictionaries(st.sampled_from(["counts", "size"]), inner)
    ),
    max_leaves=12,
)


@given(json_values | st.builds(dict, size=st.just(SIZE), counts=json_values))
def test_any_outline_is_read_or_refused_by_name(outline):
    try:
        found = painted({"a.png": BLANK, "labels.json": coco([dict(segmentation=outline)])})
    except InputError as error:
        assert "labels.json: the annotation" in str(error)
    else:
        assert len(found) <= 1


def paletted(values, colors):
    image = Image.fromarray(values)
    image.putpalette(np.ravel(colors).tolist())
    return image


COLOR_LEGEND = "\n".join("{}: {}, {}, {}".format(n, *rgb) for n, rgb in zip(NAMES, COLORS))
MASK_FORMS = {
    "indexed": lambda values: (values, "\n".join(NAMES)),
    "16 bits": lambda values: (values.astype(np.uint16), "\n".join(NAMES)),
    "grey as RGB": lambda values: (np.dstack([values] * 3), "\n".join(NAMES)),
    "palette": lambda values: (paletted(values, COLORS), "\n".join(NAMES)),
    "reordered palette": lambda values: (paletted(2 - values, COLORS[::-1]), COLOR_LEGEND),
    "colours": lambda values: (np.array(COLORS, np.uint8)[values], COLOR_LEGEND),
}


@pytest.mark.parametrize("form", MASK_FORMS)
@given(label_maps)
def test_class_masks(form, values):
    mask, legend = MASK_FORMS[form](values)
    found = painted({"images/a.JPG": BLANK, "masks/a.png": mask, "classes.txt": legend})
    assert found == expected(*((NAMES[one], values == one, False) for one in np.unique(values)))


@given(objects, st.booleans())
def test_voc_objects(shapes, in_color):
    classes, numbers = np.zeros((2, *SIZE), np.uint8)
    for number, (label, ends) in enumerate(shapes, 1):
        classes[box(*ends)], numbers[box(*ends)] = label + 1, number
    files = {
        "JPEGImages/a.jpg": BLANK,
        "SegmentationClass/a.png": classes,
        "SegmentationObject/a.png": np.dstack([numbers, 0 * numbers, numbers])
        if in_color
        else numbers,
        "class_names.txt": "\n".join(["_background_", *NAMES]),
    }
    assert painted(files) == layered(shapes, later_on_top=True)


def test_a_mask_of_0_and_255_has_two_classes_but_elsewhere_255_is_ignored():
    values = 255 * box(0, 0, 4, 4).astype(np.uint8)
    files = {"a.jpg": BLANK, "a_mask.png": values}
    both = expected(("rest", values == 0, False), ("crack", values == 255, False))
    assert painted(files, classes=["rest", "crack"]) == both
    assert painted(files, classes=["rest", "b", "c"]) == expected(("rest", values == 0, False))


def test_labelmes_other_shapes_groups_and_ignored_areas():
    stamp = io.BytesIO()
    Image.fromarray(np.eye(2, dtype=np.uint8)).save(stamp, "PNG")
    shapes = [
        dict(label="a", shape_type="rectangle", points=[[0, 0], [1, 1]], group_id=0),
        dict(label="a", shape_type="rectangle", points=[[4, 0], [5, 1]], group_id=0),
        dict(label="b", shape_type="rectangle", points=[[8, 0], [9, 1]], group_id=0),
        dict(label="c", shape_type="circle", points=[[3, 7], [4, 7]]),
        dict(label="d", shape_type="mask", points=[[10, 6], [11, 7]]),
        dict(label="__ignore__", shape_type="rectangle", points=[[14, 0], [15, 11]]),
        dict(label="e", shape_type="point", points=[[7, 7]]),
        dict(label="e", shape_type="linestrip", points=[[0, 9], [5, 11], [9, 9]]),
    ]
    shapes[4]["mask"] = base64.b64encode(stamp.getvalue()).decode()
    masks = dict(
        a=box(0, 0, 2, 2) | box(4, 0, 6, 2),
        b=box(8, 0, 10, 2),
        c=box(2, 7, 5, 8) | box(3, 6, 4, 9),
        d=box(10, 6, 11, 7) | box(11, 7, 12, 8),
    )
    masks["rest"] = ~np.any([*masks.values(), box(14, 0, 16, 12)], 0)
    found = painted({"a.png": BLANK, "a.json": dict(shapes=shapes)}, Rules(background="rest"))
    assert found == expected(*((name, mask, False) for name, mask in masks.items()))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "# label:color_rgb:parts:actions\nbig sky:1,2,3::\nroad 2:4,5,6::"),
        ("a.csv", 'name,r,g,b\r\n"big sky", 1, 2, 3\r\nroad 2,4,5,6\r\n,,,'),
        ("a.csv", "id;name;red;green;blue\n0;big sky;1;2;3\n1;road 2;4;5;6"),
        ("a.csv", 'sep=,\n"b","g","r","name","note"\n"3.0","2","1","big sky",x\n6,5,4,road 2,'),
        ("a.txt", "1 2 3\tbig sky\n4 5 6\troad 2"),
        ("a.txt", "big sky #010203\nroad 2 = #040506"),
        ("a.json", '{"big sky": [1, 2, 3], "road 2": "#040506"}'),
        ("a.json", '{"type": "rgb", "colors": {"big sky": [1, 2, 3], "road 2": [4.0, 5.0, 6.0]}}'),
        (
            "a.json",
            '{"classes": [{"title": "big sky", "color": "#010203"}, '
            '{"title": "road 2", "color": "#040506"}]}',
        ),
    ],
)
def test_legends_of_colours(name, text, tmp_path):
    save(name, text)
    legend = read_legend(tmp_path / name)
    assert legend.by_color == {(1, 2, 3): "big sky", (4, 5, 6): "road 2"}
    assert legend.by_value == {0: "big sky", 1: "road 2"}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "big sky\nroad 2\n\n"),
        ("a.txt", "__ignore__\nbig sky\nroad 2"),
        ("a.csv", "Pixel Value, Class\n1, road 2\n0, big sky"),
        ("a.txt", "road 2: 1\nbig sky: 0"),
        ("a.json", '["big sky", "road 2"]'),
        ("a.json", '{"1": "road 2", "0": "big sky"}'),
        ("a.json", '{"road 2": 1, "big sky": 0}'),
        ("a.json", '{"type": "grayscale", "colors": {"road 2": 1, "big sky": 0}}'),
        ("a.json", '[{"id": 1, "name": "road 2"}, {"id": 0, "name": "big sky"}]'),
    ],
)
def test_legends_of_values(name, text, tmp_path):
    save(name, text)
    assert read_legend(tmp_path / name).by_value == {0: "big sky", 1: "road 2"}


@pytest.mark.parametrize(
    "text",
    [
        "name,r,g,b\nsky,about 1,2,3",
        "sky,1,2,300",
        "0,sky\n0,road",
        "sky,1,2,3\nroad,4",
        "class\nsky",
        "",
    ],
)
def test_doubtful_legends_are_refused(text, tmp_path):
    save("a.csv", text)
    with pytest.raises(InputError, match=r"a\.csv: "):
        read_legend(tmp_path / "a.csv")


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_binary_masks_in_any_mode_with_names_or_colours(mode):
    road = box(0, 0, 4, 4)
    mask = Image.fromarray(255 * road.astype(np.uint8))
    mask = (
        paletted(np.array(mask), [(n, n, n) for n in range(256)])
        if mode == "P"
        else mask.convert(mode)
    )
    files, both = (
        {"a.jpg": BLANK, "a_mask.png": mask},
        [("rest", ~road, False), ("road", road, False)],
    )
    assert painted(files, classes=["rest", "road"]) == expected(*both)
    legend = {"class_dict.csv": "name,r,g,b\nroad,255,255,255\nrest,0,0,0"}
    assert painted(files | legend) == expected(*both)


@pytest.mark.parametrize(
    ("points", "ends"),
    [
        ([[2.6, 3.4], [4.6, 5.4]], (3, 3, 6, 6)),
        ([[2.5, 3.5], [4.5, 5.5]], (2, 4, 5, 7)),  # a half goes to the even side
        ([[-0.6, 0.2], [1.4, 2.2]], (0, 0, 2, 3)),
        ([[2, 3], [3, 4]], (2, 3, 4, 5)),  # whole corners crop it
    ],
)
def test_labelmes_masks_lie_at_their_rounded_origin(points, ends):
    Image.new("L", (3, 3), 1).save(stamp := io.BytesIO(), "PNG")
    mask = base64.b64encode(stamp.getvalue()).decode()
    shapes = [dict(label="a", shape_type="mask", points=points, mask=mask)]
    found = painted({"a.png": BLANK, "a.json": dict(shapes=shapes)})
    assert found == expected(("a", box(*ends), False))


def test_labelme_takes_the_image_that_it_names_and_not_a_mask_beside_it():
    save("images/0.png", BLANK), save("labels/0.png", BLANK)
    save("labels/0.json", dict(shapes=[], imagePath="../images/0.png"))
    assert recognise(Folder(Path())).items[0].image == Path("images/0.png")
