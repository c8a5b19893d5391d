import numpy as np

from mmkmax.datasets.importers.painting import Rules
from tests.datasets.importers import BLANK, box, corners, expected, painted


def files(*polygons):
    objects = [
        dict(category=name, group=group, layer=layer, segmentation=points.tolist())
        for name, group, layer, ends in polygons
        for points in [np.reshape(corners(*ends), (4, 2))]
    ]
    info = dict(description="ISAT", folder="/elsewhere", name="a.png", width=16, height=12)
    return {"a.png": BLANK, "a.json": dict(info=info, objects=objects)}


def test_a_group_is_one_object_and_background_is_a_hole():
    ring, hole, island = (0, 0, 8, 8), (1, 1, 7, 7), (3, 3, 5, 5)
    others = (9, 0, 11, 2), (12, 0, 14, 2)
    found = painted(
        files(
            ("a", 1, 3, island),
            ("a", 1, 1, ring),
            ("__background__", 0, 2, hole),
            *(("a", 0, 4, ends) for ends in others),
        )
    )
    masks = box(*ring) & ~box(*hole) | box(*island), *(box(*ends) for ends in others)
    assert found == expected(*(("a", mask, False) for mask in masks))


def test_layers_decide_what_is_seen_unless_the_user_does():
    large, small = (0, 0, 8, 8), (6, 0, 10, 4)
    source = files(("a", 1, 2, large), ("b", 2, 1, small))
    assert painted(source) == expected(("a", box(*large), 0), ("b", box(8, 0, 10, 4), 0))
    assert expected(("b", box(*small), 0))[0] in painted(source, Rules(later_on_top=False))
