import numpy as np
import pytest

from mmkmax.apis import KMaXInferencer, load_config
from mmkmax.datasets.transforms import PackPanopticInputs
from mmkmax.errors import InputError
from tests.support import SIZE


def test_meta_keys_are_kept_beside_those_that_the_model_needs():
    image, padding = np.zeros((2, 3, 3), np.uint8), np.zeros((2, 3), bool)
    results = dict(img=image, img_shape=(2, 3), padding=padding, field=7, other=8)
    sample = PackPanopticInputs(meta_keys=("field", "absent", "padding"))(results)["data_samples"]
    assert sample.metainfo == dict(img_shape=(2, 3), field=7)


def test_meta_keys_must_be_a_list():
    with pytest.raises(InputError, match="`meta_keys` is 'field'"):
        PackPanopticInputs(meta_keys="field")


def test_a_pipeline_with_meta_keys_predicts(project):
    cfg = load_config(project.config, {"test_dataloader.dataset.pipeline.3.meta_keys": ["img_id"]})
    inferencer = KMaXInferencer(cfg, None)
    (result,) = inferencer(project.data.images / "0000.png")["predictions"]
    assert result["segment_ids"].shape == SIZE
