"""GeoJSON in pixels and on maps. GDAL's own rasterising gives the right masks."""

import sys
from pathlib import Path

import numpy as np
import pytest

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.painting import Rules, paint
from mmkmax.datasets.importers.recognition import recognise
from mmkmax.errors import InputError
from tests.datasets.importers import (
    BLANK,
    SIZE,
    box,
    corners,
    expected,
    imported,
    named,
    painted,
    read_folder,
    save,
)
from tests.support import load_json, real_data

UTM = "urn:ogc:def:crs:EPSG::32633"
LEFT, RIGHT = (0, 0, 4, 4), (8, 2, 14, 9)


def ring(*ends):
    points = np.reshape(corners(*ends), (4, 2)).tolist()
    return [*points, points[0]]


def feature(*rings, kind="Polygon", **properties):
    return dict(type="Feature", geometry=dict(type=kind, coordinates=rings), properties=properties)


def collection(*features, crs=None):
    member = dict(crs=dict(type="name", properties=dict(name=crs))) if crs else {}
    return dict(type="FeatureCollection", features=features, **member)


def qupaths(*rings, **classification):
    return feature(*rings, objectType="annotation", name="Region 1", classification=classification)


def segments(**settings):
    """By image, as `named` gives them."""
    found = {}
    for item in recognise(Folder(Path("source"), **settings)).items:
        result = paint(item.read(SIZE) if item.read else (), SIZE, Rules())
        found[item.image.stem] = named(result.segments, result.names)
    return found


@pytest.fixture
def rasterio():
    for name in ("rasterio.features", "rasterio.warp"):
        pytest.importorskip(name)
    return sys.modules["rasterio"]


@pytest.fixture
def tile(rasterio):
    """Writes a GeoTIFF at 15° E and 36° N, and returns its transform."""

    def write(name, east=0, crs=UTM):
        transform = rasterio.Affine(2, 0.2, 500_000 + east, 0.2, -2, 4_000_000)
        Path("source/images").mkdir(parents=True, exist_ok=True)
        settings = dict(height=SIZE[0], width=SIZE[1], count=1, dtype="uint8", crs=crs)
        with rasterio.open(
            f"source/images/{name}.tif", "w", transform=transform, **settings
        ) as file:
            file.write(np.full((1, *SIZE), east % 256, np.uint8))
        return transform

    return write


def on_map(left, top, right, bottom):
    return ring(500_000 + left, 4_000_000 - top, 500_000 + right, 4_000_000 - bottom)


SHAPES = [
    feature(on_map(-90.3, 1.2, 13.4, 17.1), on_map(4.3, 5.2, 9.1, 11.4), kind="Polygon"),
    feature([on_map(16.1, 2.3, 21.2, 7.4)], [on_map(24.3, 9.2, 50.2, 15.7)], kind="MultiPolygon"),
]


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("crs", [UTM, "urn:ogc:def:crs:OGC:1.3:CRS84", "EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize("names", [["a"], ["all"], ["a", "b"]])
def test_map_coordinates_give_gdals_masks(rasterio, tile, crs, is_named, names):
    transforms = dict(a=tile("a"), b=tile("b", east=32))
    moved = [rasterio.warp.transform_geom(UTM, crs, one["geometry"]) for one in SHAPES]
    features = [dict(type="Feature", geometry=one, properties=dict(type="roof")) for one in moved]
    for name in names:
        save(f"source/labels/{name}.geojson", collection(*features, crs=is_named and crs))
    if crs == "EPSG:3857" and not is_named:
        with pytest.raises(InputError, match="none of its shapes lies on an image"):
            segments()
        return
    right = {}
    for name, transform in transforms.items():
        fill = rasterio.features.rasterize
        masks = [fill([one["geometry"]], SIZE, transform=transform) for one in SHAPES]
        right[name] = expected(*(("roof", mask, False) for mask in masks if mask.any()))
    assert [len(own) for own in right.values()] == [2, 1]
    assert segments() == (right | dict(b=[]) if names == ["a"] else right)


def test_one_file_serves_images_in_several_systems_and_has_shapes_far_away(rasterio, tile):
    transform, shape = tile("a"), SHAPES[0]["geometry"]
    tile("b", crs="EPSG:32634")
    near = dict(type="Feature", geometry=rasterio.warp.transform_geom(UTM, "EPSG:4326", shape))
    save("source/all.geojson", collection(feature(ring(104, 0, 106, 1)), near))
    right = rasterio.features.rasterize([shape], SIZE, transform=transform)
    assert segments() == dict(a=expected(("object", right, False)), b=[])


def test_each_split_may_have_one_file(tile):
    for split, east in dict(train=0, val=32).items():
        tile(split, east)
        Path("source/images").rename(f"source/{split}")
        save(f"source/{split}/roofs.geojson", collection(SHAPES[1], crs=UTM))
    assert {split: [*own] for split, own in imported().items()} == dict(
        train=["train.tif"], val=["val.tif"]
    )


def test_pixels_on_a_georeferenced_image(tile, monkeypatch):
    tile("a")
    save("source/labels/a.geojson", collection(feature(ring(*RIGHT), label="cat")))
    assert segments() == dict(a=expected(("cat", box(*RIGHT), False)))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match="`geo` extra"):
        segments()
    save("source/labels/a.geojson", collection(qupaths(ring(*RIGHT), name="cat")))
    assert segments() == dict(a=expected(("cat", box(*RIGHT), False)))


def test_coordinates_that_fit_two_systems_are_refused(rasterio):
    save("source/a.png", BLANK)
    save("source/a.pgw", "1\n0\n0\n-1\n0.5\n11.5\n")
    save("source/a.geojson", feature(ring(*RIGHT)))
    with pytest.raises(InputError, match="could be the image's map coordinates or pixels"):
        segments()


TUMOUR = qupaths(ring(*RIGHT), ring(9, 3, 11, 5), names=["Tumor", "Positive"], color=[1, 2, 3])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.geojson", collection(TUMOUR)),
        ("a.ome.tif.geojson", TUMOUR),
        ("a.json", [TUMOUR, feature(1, 2, kind="Point"), dict(type="Feature", geometry=None)]),
        ("a_cells.geojson", [dict(TUMOUR, geometry=None, properties=dict(childObjects=[TUMOUR]))]),
        (
            "a.geojson",
            [TUMOUR, dict(TUMOUR, geometry=dict(SHAPES[0]["geometry"], plane=dict(z=1)))],
        ),
    ],
)
def test_qupaths_files(name, content):
    right = expected(("Tumor: Positive", box(*RIGHT) & ~box(9, 3, 11, 5), False))
    assert painted({"a.ome.tif": BLANK, name: content}) == right


@pytest.mark.parametrize(
    ("properties", "settings", "names"),
    [
        ([dict(id=1), dict(id=2)], {}, ["object", "object"]),
        ([dict(id=1, crop=3.0), dict(id=2, crop=4)], {}, ["3", "4"]),
        ([{"class": "a", "name": "x"}, {"class": "b", "score": 0.5}], {}, ["a", "b"]),
        ([dict(use="a", age=1), dict(use="b")], dict(attributes=["use"]), ["a", "b"]),
        ([dict(name="x"), dict(name=None)], dict(classes=["a"]), ["a", "a"]),
        ([dict(use="a"), dict(use="")], dict(attributes=["use"], classes=["b"]), ["a", "b"]),
    ],
)
def test_classes(properties, settings, names):
    features = [feature(ring(*ends), **own) for ends, own in zip((LEFT, RIGHT), properties)]
    found = painted({"a.png": BLANK, "a.geojson": collection(*features)}, **settings)
    assert found == expected((names[0], box(*LEFT), False), (names[1], box(*RIGHT), False))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (collection(SHAPES[0], crs=UTM), "a.png has no GeoTIFF tags or world file"),
        (feature(ring(5.001, 6.001, 5.002, 6.002)), "none of its shapes covers a pixel"),
        (feature(ring(0, 0, 400, 400)), "far outside the image"),
        (feature(*ring(*LEFT)), "feature 1: a polygon must be a list of rings"),
        (feature([[0, 0], [1, None], [2, 2]]), "feature 1: .* not a number"),
        ([feature(ring(*LEFT), name="x"), feature(ring(*RIGHT))], "feature 2: .* `--classes NAME`"),
        (dict(type="Topology"), "it is not GeoJSON"),
    ],
)
def test_faults(content, message):
    with pytest.raises(ValueError, match=message):
        painted({"a.png": BLANK, "a.geojson": content})


def test_stuff_as_predict_lists_it_stays_stuff():
    document = collection(*(feature(ring(*ends), **{"class": "soil"}) for ends in (LEFT, RIGHT)))
    found = painted({"a.png": BLANK, "a.geojson": document | dict(stuff=["soil"])})
    assert found == expected(("soil", box(*LEFT) | box(*RIGHT), False))


def test_an_unknown_system_is_refused(tile):
    tile("a")
    save("source/a.geojson", collection(SHAPES[0], crs="EPSG:1"))
    with pytest.raises(InputError, match=r"a\.geojson: the coordinate system 'EPSG:1' is unknown"):
        segments()


def test_masks_go_before_geojson_beside_them():
    mask = box(*LEFT).view(np.uint8)
    files = {"images/a.png": BLANK, "masks/a.png": mask, "a.geojson": feature(ring(*RIGHT))}
    assert [name for name, _, _ in painted(files)] == ["0", "1"]
    assert painted(files, format="geojson") == expected(("object", box(*RIGHT), False))


def test_the_buildings_are_those_that_gdal_fills(rasterio):
    source = real_data("data/buildings")
    imported("--classes", "building", source=source)
    ((found, _),) = read_folder("out")["train"].values()
    shapes = [one["geometry"] for one in load_json(source / "labels/tile.geojson")["features"]]
    with rasterio.open(source / "images/tile.tif") as file:
        right = rasterio.features.rasterize(shapes, file.shape, transform=file.transform)
    assert (len(found), found.areas().sum()) == (43, 33_818)
    np.testing.assert_array_equal(found.ids > 0, right)
