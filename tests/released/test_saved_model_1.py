"""`format_saved_1` is the model of `format_1_6de11fb`, in the first saved-model format.

Never rewrite it.
"""

from pathlib import Path

import pytest

from tests.released.test_format_1_6de11fb import STORED, pixels
from tests.support import load_json, run

SAVED = Path(__file__).with_name("format_saved_1")


def test_it_predicts_and_scores_as_its_checkpoint_did():
    assert run("predict", SAVED, STORED / "data/val_images", "--out-dir", "out") == 0
    found, stored = (pixels(f"{one}/predictions/0002.png") for one in ("out", STORED / "predicted"))
    assert (found == stored).mean() > 0.999
    assert run("test", STORED / "config.py", SAVED, "--work-dir", "out") == 0
    stored = load_json(STORED / "metrics.json")["PQ"]
    assert load_json("out/metrics.json")["PQ"] == pytest.approx(stored, abs=0.1)
