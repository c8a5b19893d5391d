"""TIFF images with many bands, and TIFF images and masks with pixels that have no data."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.datasets.importers import BLANK, SIZE, box, expected, imported, refusal, save, source_of
from tests.support import load_json

CAT, GAP = box(0, 0, 4, 4), box(2, 2, 16, 6)


def save_tiff(path, samples, nodata=None, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    tags = [] if nodata is None else [(42113, "s", 0, str(nodata))]
    tifffile.imwrite(path, samples, photometric="minisblack", extratags=tags, **options)


def test_bands_are_checked_recorded_and_kept_when_rounds_are_joined(capsys):
    samples = np.random.default_rng(0).integers(0, 2000, (5, *SIZE), np.uint16)
    save_tiff("source/images/a.tif", samples, planarconfig="separate")
    save("source/masks/a.png", CAT.view(np.uint8))
    assert "a.tif: it has 5 band(s)" in refusal(capsys, "--bands", 6, 2, 1)
    assert "count from 1" in refusal(capsys, "--bands", 0, 1, 2)
    imported(out="rounds/1")
    assert "--bands R G B" in capsys.readouterr().out
    imported("--bands", 5, 3, 2, out="rounds/1")
    assert "--bands" not in capsys.readouterr().out
    imported(source="rounds", out="joined")
    assert load_json("joined/import.json")["bands"] == [5, 3, 2]
    imported("--bands", 1, 2, 3, out="rounds/2")
    assert "different bands" in refusal(capsys, source="rounds")


@pytest.mark.parametrize("kind", ["masks", "instances"])
@pytest.mark.parametrize(
    ("dtype", "nodata"), [("u1", 200), ("u2", 65535), ("i2", -9999), ("f4", np.nan), ("f8", -1e30)]
)
def test_a_masks_nodata_is_neither_a_class_nor_background(kind, dtype, nodata):
    save_tiff("source/masks/a.tif", np.where(GAP, nodata, CAT).astype(dtype), nodata)
    names = ["floor", "cat"] if kind == "masks" else ["cat"]
    (item,) = source_of({"images/a.png": BLANK}, format=kind, classes=names).items
    found = {}
    for region in item.read(SIZE):
        found.setdefault(region.name, np.zeros(SIZE, bool))[region.box] = region.mask
    right = {"floor": ~CAT & ~GAP, "cat": CAT & ~GAP, None: GAP}
    np.testing.assert_equal(found, {name: right[name] for name in (*names, None)})


def test_an_images_nodata_gets_no_label():
    save_tiff("source/images/a.tif", np.where(GAP, np.nan, 0.5).astype(np.float32))
    save("source/masks/a.png", CAT.view(np.uint8))
    found = imported("--format", "instances", "--classes", "cat", "--background", "floor")
    right = expected(("cat", CAT & ~GAP, False), ("floor", ~CAT & ~GAP, False))
    assert found["train"]["a.tif"] == right
