"""Predictions have numbers as ids, whatever the labels have."""

import pytest

from mmkmax.errors import InputError
from mmkmax.evaluation.sources.pairing import counterparts, records_of
from mmkmax.files.annotations import ImageRecord

NAMES = ["b.jpg", "a.jpg"]
PREDICTED = records_of(NAMES, NAMES)


def listed(*images):
    return [ImageRecord(key, name, None, "", (), (), ()) for key, name in images]


@pytest.mark.parametrize(
    "truths",
    [
        listed((1, "a.jpg"), (2, "b.jpg")),
        listed(("a", None), ("b", None)),
        listed(("a", "renamed.jpg"), ("b", "b.jpg")),
    ],
)
def test_predictions_pair_by_name_or_by_an_id_that_is_their_name(truths):
    assert counterparts(truths, PREDICTED, "p") == PREDICTED[::-1]


def test_a_submission_with_names_as_ids_pairs_with_a_folder_of_masks():
    submission = listed(("a", None), ("b", None))
    assert counterparts(PREDICTED, submission, "p") == submission[::-1]


def test_a_position_in_a_folder_is_no_id():
    with pytest.raises(InputError, match="no prediction for 1"):
        counterparts(listed((1, None), (2, None)), PREDICTED, "p")
