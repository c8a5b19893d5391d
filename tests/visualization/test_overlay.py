import numpy as np

from mmkmax.structures import resolve_classes
from mmkmax.visualization import draw_segments
from tests.support import named_classes, segments


def test_segments_are_tinted_outlined_and_named_for_any_number_of_classes():
    classes = resolve_classes(named_classes(*(f"café {index}" for index in range(999))))
    ids = np.arange(3).repeat(200)[None].repeat(200, 0)
    picture = draw_segments(np.full((200, 600, 3), 100, np.uint8), segments(ids, [0, 998]), classes)
    assert picture[5, 100].tolist() == [50, 50, 50]  # void
    for column, label in ((300, 0), (500, 998)):
        np.testing.assert_allclose(
            picture[5, column], np.add(classes[label].color, 100) / 2, atol=0.5
        )
        assert (picture[90:110, column - 30 : column + 30] > 240).all(2).any()  # white letters
    assert (picture[:, 400] == 255).all()


def test_an_image_without_segments():
    classes = resolve_classes(named_classes("a"))
    picture = draw_segments(np.full((1, 1, 3), 100, np.uint8), segments([[0]], []), classes)
    assert picture.shape == (400, 400, 3) and (picture == 50).all()  # enlarged, and dark as void
