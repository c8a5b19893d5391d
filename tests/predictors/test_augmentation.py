import numpy as np
import pytest
import torch

from mmkmax.errors import InputError
from mmkmax.predictors import Augmentation, Result, View, augmented, tiled
from mmkmax.predictors.voting import voted
from mmkmax.structures.sides import Sides

IS_THING = np.array([False, False, True])
VOID, THING, OTHER = 3, 1002, 2002


def result(values, score=0.9):
    values = np.array(values, np.int32, ndmin=2)
    ids, areas = np.unique(values[values != VOID], return_counts=True)
    maps = dict(semantic=(values % 1000).astype(np.int16))
    return Result(values, ids, np.full(len(ids), score, np.float32), areas, maps)


def test_views_that_agree_give_their_result_however_they_number_their_things():
    one, other = result([0, THING, THING, OTHER, VOID]), result([0, OTHER, OTHER, THING, VOID], 0.5)
    found = voted([one, other], IS_THING)
    assert found.values.tolist() == one.values.tolist() and found.ids.tolist() == one.ids.tolist()
    assert found.areas.tolist() == [1, 2, 1] and found.scores == pytest.approx(0.7)


def test_an_outline_goes_by_the_majority_and_a_tie_by_the_first_view():
    views = [result([THING] * length + [0] * (6 - length)) for length in (3, 5, 4)]
    found = voted(views, IS_THING)
    assert found.values.tolist() == [[THING] * 4 + [0] * 2]
    assert found.maps["semantic"].tolist() == [[2] * 4 + [0] * 2]
    assert voted(views[:2], IS_THING).values.tolist() == views[0].values.tolist()


@pytest.mark.parametrize(("seen", "stays"), [(1, False), (2, True), (3, True)])
def test_a_thing_stays_if_half_of_the_views_find_it(seen, stays):
    views = [result([0, 0, 0])] * (4 - seen) + [result([0, THING, THING], 0.8)] * seen
    found = voted(views, IS_THING)
    assert found.values.tolist() == [[0, THING, THING] if stays else [0, 0, 0]]
    assert found.scores[1:].tolist() == pytest.approx([0.8 * seen / 4] * stays)


def test_a_view_that_joins_two_things_does_not_join_them_for_the_others():
    apart, joined = result([THING] * 2 + [OTHER] * 2), result([THING] * 4)
    assert voted([joined, apart, apart], IS_THING).values.tolist() == apart.values.tolist()


def test_stuff_leaves_no_holes_and_nothing_gives_nothing():
    views = [result([0, label]) for label in (1, 2, 4)]
    assert voted(views, np.zeros(5, bool)).values.tolist() == [[0, 1]]
    empty = voted([result([VOID, VOID])] * 2, IS_THING)
    assert empty.values.tolist() == [[VOID, VOID]] and not len(empty.ids)


def bright_is_thing(view):
    """A predictor with no model, which works at any size."""
    pixels = torch.nn.functional.interpolate(
        view.fitted()[None].float(), view.original, mode="area"
    )
    return result(np.where(pixels[0, 0] > 127, THING, 0))


@pytest.mark.parametrize("is_tiled", [False, True])
def test_each_view_is_seen_once_and_is_turned_back(is_tiled):
    pixels, seen = torch.zeros(3, 130, 194, dtype=torch.uint8), []
    pixels[:, 10:50, 20:150] = 255
    view = View(pixels, (65, 129), (65, 97), (130, 194))

    def plain(view):
        seen.append(view.padded)
        return bright_is_thing(view)

    inner = tiled(plain, IS_THING, (33, 65), 0.25) if is_tiled else plain
    found = augmented(inner, IS_THING, Augmentation((1, 2), ("horizontal", "vertical")))(view)
    assert len(found.ids) == 2 and (found.values == bright_is_thing(view).values).mean() > 0.98
    assert set(seen) == {(33, 65)} if is_tiled else seen == [(65, 129)] * 4 + [(129, 257)] * 4


@pytest.mark.parametrize(
    "settings", [dict(scales=[]), dict(scales=[0]), dict(scales=1), dict(flips="up"), dict(a=1), 3]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=r"`(scales|flips|tta)` is"):
        Augmentation.of(settings)


@pytest.mark.parametrize("flips", [["horizontal"], ["vertical"], ["horizontal", "vertical"]])
def test_left_and_right_are_swapped_back_in_each_mirror_image(flips):
    def eyes(view):
        """The left eye is the next pixel clockwise from the nose."""
        ring = [(0, 0), (0, 1), (1, 1), (1, 0)]
        nose = ring.index(tuple(view.pixels[0].nonzero()[0].tolist()))
        values = np.full((2, 2), VOID)
        values[ring[nose - 3]], values[ring[nose - 1]] = 0, 1
        return result(values)

    pixels = torch.zeros(3, 2, 2, dtype=torch.uint8)
    pixels[:, 0, 0] = 1
    view = View(pixels, *[(2, 2)] * 3)
    sides = Sides.of(dict(classes=["left_eye", "right_eye", "other"]))
    found = augmented(eyes, IS_THING, Augmentation([1], flips), sides)(view)
    assert found.values.tolist() == found.maps["semantic"].tolist() == [[VOID, 0], [1, VOID]]
    assert found.scores == pytest.approx([0.9, 0.9])  # so every view agreed
