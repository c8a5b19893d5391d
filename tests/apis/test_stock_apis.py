"""MMDetection's and MMSegmentation's functions for inference, on a model from `load_model`."""

import cv2
import numpy as np
import pytest
from mmdet.apis import inference_detector
from mmengine.registry import DefaultScope
from mmseg.apis import inference_model

from mmkmax.apis import KMaXInferencer, load_config, load_model, save_model
from mmkmax.structures import Segments
from tests.trained import TILES

FUNCTIONS = dict(kmeans=inference_detector, semantic=inference_model)


@pytest.fixture(autouse=True)
def _no_scope(monkeypatch):
    """As in a fresh process."""
    monkeypatch.setattr(DefaultScope, "_instance_dict", type(DefaultScope._instance_dict)())


def assert_as_the_inferencer(function, model, inferencer, *sources):
    for source in sources:
        samples = function(model, source)
        expected = inferencer(source, return_datasamples=True)["predictions"]
        for found, own in zip(
            samples if isinstance(source, list) else [samples], expected, strict=True
        ):
            assert found.get("tiling") == own.get("tiling")
            np.testing.assert_array_equal(labels(found), labels(own))
            assert len(Segments.from_values(labels(found), 6)) > 1
    assert DefaultScope.get_current_instance() is None


def labels(sample):
    is_semantic = "data" in sample.get("pred_sem_seg", ())
    return (sample.pred_sem_seg.data if is_semantic else sample.pred_panoptic_seg.sem_seg)[
        0
    ].numpy()


@pytest.mark.parametrize("head", FUNCTIONS)
@pytest.mark.parametrize("form", ["whole", "tiled", "saved"])
def test_a_path_an_array_and_a_list_give_the_inferencers_result(trained, head, form):
    config, checkpoint, val = trained(head)
    given = load_config(config, {} if form == "whole" else TILES), checkpoint
    if form == "saved":
        save_model(*given, "saved")
        given = "saved", None
    DefaultScope._instance_dict.clear()  # of any training above
    model, inferencer = load_model(*given, "cpu"), KMaXInferencer(*given, "cpu", optimize=False)
    paths = [str(val.images / f"000{number}.png") for number in (0, 1)]
    arrays = [cv2.imread(path) for path in paths]
    sources = paths[0], arrays[0], paths, arrays
    assert_as_the_inferencer(FUNCTIONS[head], model, inferencer, *sources)


@pytest.mark.parametrize("head", FUNCTIONS)
def test_an_image_is_read_as_the_dataset_says(trained, head):
    config, checkpoint, val = trained(head)
    cfg = load_config(config, {"test_dataloader.dataset.value_range": (0, 2550)})
    DefaultScope._instance_dict.clear()
    deep = 10 * cv2.imread(str(val.images / "0000.png")).astype(np.uint16)
    cv2.imwrite("deep.png", deep)
    inferencer = KMaXInferencer(cfg, checkpoint, "cpu", optimize=False)
    model = load_model(cfg, checkpoint, "cpu")
    assert_as_the_inferencer(FUNCTIONS[head], model, inferencer, deep, "deep.png")
