"""What a notebook needs."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from pycocotools import mask as rle

from mmkmax.apis import KMaXInferencer, import_dataset, new_config
from mmkmax.errors import InputError
from tests.support import ROOT, SMALL, load_json


def test_the_notebook_runs():
    names = {}
    for cell in load_json(ROOT / "examples/own_data.ipynb")["cells"]:
        if cell["cell_type"] == "code":
            exec(re.sub(r'(max_iters": |count=)\d+', r"\g<1>2", "".join(cell["source"])), names)
    assert names["result"]._repr_html_().count("<img ") == 2
    assert load_json("prediction.json")["width"] == 193
    with pytest.raises(InputError, match="`format` is 'cocoa', not one of coco-panoptic"):
        import_dataset("scenes", "other", format="cocoa")
    with pytest.raises(InputError, match="`size` is 129, not a height and a width"):
        new_config(SMALL, "data", size=129)


def test_a_prediction_is_a_dict_with_a_picture_and_json(project, checkpoint):
    inferencer, path = KMaXInferencer(project.config, checkpoint), project.data.images / "0000.png"
    result = inferencer([path, Path(path).read_bytes()])
    of_file, of_bytes = result["predictions"]
    assert isinstance(of_file, dict) and of_file["segments"] == of_bytes["segments"] != []
    assert of_file.picture() == of_bytes.picture() and of_file._repr_jpeg_()[:2] == b"\xff\xd8"
    for segment in json.loads(result.to_json())[1]["segments"]:
        mask = rle.decode(segment["segmentation"])
        np.testing.assert_array_equal(mask, of_bytes["segment_ids"] == segment["id"])
    assert pickle.loads(pickle.dumps(of_file)).picture() == of_file.picture()
    frame = inferencer.read(path)
    (of_frame,) = inferencer(frame)["predictions"]
    frame[:] = 0  # as a camera's buffer is reused
    assert of_frame.picture() == of_file.picture()
    with pytest.raises(InputError, match="the encoded bytes: "):
        inferencer(b"not a picture")
    with pytest.raises(InputError, match=r"give an RGB one as `rgb\[\.\.\., ::-1\]`"):
        inferencer(np.zeros((9, 9, 3)))


def test_an_inferencer_is_pickled_with_its_changes_or_says_why_not(project, checkpoint):
    inferencer, path = KMaXInferencer(project.config, checkpoint), project.data.images / "0000.png"

    def segments(one):
        return one(path)["predictions"][0]["segments"]

    before = segments(inferencer)
    assert segments(pickle.loads(pickle.dumps(inferencer))) == before
    inferencer.model.merger.thing_threshold = 1.0
    assert segments(pickle.loads(pickle.dumps(inferencer))) == segments(inferencer) != before
    with pytest.raises(pickle.PicklingError, match="Make one in each worker"):
        pickle.dumps(KMaXInferencer(project.config, checkpoint, optimize=True))
