import numpy as np
import pytest
from scipy.ndimage import binary_erosion

from mmkmax.apis import score_predictions
from mmkmax.errors import InputError
from mmkmax.evaluation.metrics.boundary import boundary_iou, boundary_ratio
from mmkmax.structures import resolve_classes
from tests.evaluation.support import CLASSES, REAL, random_pair, save_panoptic
from tests.support import load_json, real_data, segments


@pytest.mark.parametrize(("ratio", "width"), [(0.001, 1), (0.02, 1), (0.04, 3)])
def test_it_equals_eroding_each_segment_in_turn(ratio, width):
    def boundaries(one):
        masks = (one.ids == number + 1 for number in range(len(one)))
        return [mask & ~binary_erosion(mask, np.ones((3, 3)), width) for mask in masks]

    for seed in range(5):
        truth, guess = (
            one.with_ids(one.ids.repeat(5, 0).repeat(5, 1)) for one in random_pair(seed)
        )
        expected = [
            [(a & b).sum() / (a | (b & (truth.ids > 0))).sum() for b in boundaries(guess)]
            for a in boundaries(truth)
        ]
        np.testing.assert_allclose(boundary_iou(truth, guess, ratio), expected)


def test_a_match_by_its_mask_can_fail_by_its_boundary():
    ids = np.pad(np.full((30, 30), 2), 10, constant_values=1)
    truth, guess = segments(ids, [0, 1]), segments(np.roll(ids, (3, 3), (0, 1)), [0, 1])
    files = *save_panoptic("truth", [truth]), *save_panoptic("guess", [guess])
    plain, both = (score_predictions(*files, boundary=flag).summary for flag in (False, True))
    assert both.keys() - plain.keys() == {"boundary_PQ", "boundary_PQ_th", "boundary_PQ_st"}
    assert plain.items() <= both.items() and both["PQ_th"] > 60 and both["boundary_PQ_th"] == 0


@pytest.mark.parametrize("name", REAL)
def test_the_official_scores_of_real_predictions(name):
    truth = (real_data(f"data/{name}/{part}") for part in REAL[name])
    folder = real_data(f"metrics/{name}")
    found = folder / "predictions.json", folder / "predictions"
    summary = score_predictions(*truth, *found, boundary=True).summary
    expected = load_json(folder / "expected_boundary.json")
    assert {key: summary[key] for key in expected} == pytest.approx(expected, abs=0.01)


def test_the_ratio_follows_the_dataset_unless_it_is_given():
    cityscapes = resolve_classes("cityscapes")
    assert [boundary_ratio(one, cityscapes) for one in (False, True, 0.1)] == [None, 0.005, 0.1]
    assert boundary_ratio(True, CLASSES) == 0.02
    with pytest.raises(InputError, match="between 0 and 1"):
        boundary_ratio(2, CLASSES)
