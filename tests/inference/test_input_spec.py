import numpy as np
import pytest

from mmkmax.apis import load_config
from mmkmax.errors import InputError
from mmkmax.inference.input_spec import InputSpec
from mmkmax.inference.options import apply_input_options
from mmkmax.predictors import Augmentation
from tests.support import SMALL

SEEDED = "kmax-deeplab_mobilenet-v2_small"
FLIP = "train_dataloader.dataset.pipeline.4"
BOTH = ["horizontal", "vertical"]


def test_a_config_is_read_into_one_value():
    cfg = load_config(SEEDED, {"test_dataloader.dataset.pipeline.1.zoom": 2})
    assert InputSpec.of(cfg).description() == dict(
        size=(193, 193),
        zoom=2,
        overlap=0.25,
        pad=True,
        stride=32,
        mean=(123.675, 116.28, 103.53),
        std=(58.395, 57.12, 57.375),
        exif="apply",
        value_range=None,
        is_complete=True,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"model.data_preprocessor": dict(type="DetDataPreprocessor")},  # which keeps BGR
        {"test_dataloader.dataset.pipeline.2": dict(type="CLAHE")},
        {"model.test_cfg.mode": "slide"},
    ],
)
def test_it_knows_when_more_happens_to_an_image_than_it_says(options):
    assert not InputSpec.of(load_config(SMALL, options)).is_complete


@pytest.mark.parametrize(
    ("config", "options", "tta", "flips"),
    [
        (SMALL, {}, True, ["horizontal"]),
        (f"{SMALL}_semantic", {}, True, ["horizontal"]),
        (SMALL, {f"{FLIP}.prob": 0}, True, []),
        (SMALL, {f"{FLIP}.vertical_prob": 0.5}, True, BOTH),
        (SEEDED, {f"{FLIP}.vertical_prob": 0.5, "model.flips": BOTH}, True, []),
        (SMALL, {}, dict(flips=["vertical"]), ["vertical"]),
    ],
)
def test_augmentation_takes_the_flips_that_the_model_knows_and_does_not_make_itself(
    config, options, tta, flips
):
    cfg = load_config(config, options)
    apply_input_options(cfg, tta=tta)
    item = InputSpec.of(cfg).pipeline(np.zeros((400, 500, 3), np.uint8))
    assert item["data_samples"].tta == Augmentation(flips=flips)
    assert item["inputs"].shape == (3, 400, 500)  # so that a larger scale gets more detail


def test_the_options_need_our_resizing_step():
    cfg = load_config(SMALL)
    cfg.test_dataloader.dataset.pipeline[1] = dict(type="Resize", scale=(97, 65))
    for options in (dict(tta=True), dict(pad=False)):
        with pytest.raises(InputError, match="without `ResizeToFit`"):
            apply_input_options(cfg, **options)
