"""The commands, on a model that has only semantic labels."""

from pathlib import Path

import numpy as np
import onnx_predict
import pytest
from mmengine.registry import DATASETS, init_default_scope

from mmkmax.apis import KMaXInferencer, load_config
from mmkmax.datasets.scenes import write_scenes
from mmkmax.errors import InputError
from tests.datasets.importers import save
from tests.support import SIZE, load_json, run
from tests.trained import shallow

SEMANTIC = "kmax-deeplab_small_semantic"
ADE20K = "kmax-deeplab_r50_8xb8-100k_ade20k-641x641_semantic"


def test_from_a_folder_to_predictions_and_onnx(capsys):
    write_scenes(Path("data"), "train", 3, 0, (80, 110))
    options = "size=(65,97)", "train_cfg.max_iters=40", "train_cfg.val_interval=40"
    options += "train_dataloader.batch_size=2", "default_hooks.checkpoint.interval=40"
    options += tuple(f"{key}={value}" for key, value in shallow("decode_head").items())
    files = "--data", "data", "--out", "mine.py"
    assert run("new-config", "--base", SEMANTIC, *files, "--cfg-options", *options) == 0
    assert run("check-dataset", "mine.py", "--out-dir", "samples", "--samples", 2) == 0
    assert "| sky " in capsys.readouterr().out and len(list(Path("samples").iterdir())) == 2
    assert load_config("mine.py").model.data_preprocessor.test_cfg.size == SIZE
    assert run("train", "mine.py", "--work-dir", "run") == 0
    (best,) = Path("run").glob("best_mIoU_*.pth")
    # Optimised as `predict` is, since folded norms can tip a pixel whose classes nearly tie.
    assert run("test", "mine.py", best, "--work-dir", "run", "--optimize") == 0

    flags = "--out-dir", "p", "--show-clusters"
    assert run("predict", "mine.py", best, "data/train_images", *flags) == 0
    truth = "--gt-json", "data/train.json", "--gt-dir", "data/train"
    guess = "--pred-json", "p/predictions.json", "--pred-dir", "p/predictions"
    assert run("score", *truth, *guess, "--out", "scores.json") == 0
    tested = load_json("run/metrics.json")["mIoU"]
    assert tested > 30 and load_json("scores.json")["mIoU"] == pytest.approx(tested, abs=0.01)

    photo = "data/train_images/0000.png"
    (result,) = KMaXInferencer("mine.py", best)(photo)["predictions"]
    written = load_json("p/predictions.json")["annotations"][0]["segments_info"]
    scores = [one["score"] for one in result["segments"]]
    assert scores == pytest.approx([one["score"] for one in written], abs=1e-3)
    assert min(scores) >= 1 / 6 and len(set(scores)) > 1  # each is the likeliest of six classes
    assert run("export", "mine.py", best, "model.onnx", "--whole") == 0
    ids, segments = onnx_predict.predict("model.onnx", photo)
    names = [
        np.array([one["name"] for one in own])[numbers - 1]
        for numbers, own in ((ids, segments), (result["segment_ids"], result["segments"]))
    ]
    assert np.mean(names[0] == names[1]) > 0.995


VALUES = np.array([[0, 1, 2, 3, 150, 255]] * 2, np.uint8)


def stock_dataset(pipeline, values=VALUES, **settings):
    init_default_scope("mmseg")
    save("images/a.jpg", np.dstack([VALUES] * 3))
    save("labels/a.png", values)
    folders = dict(img_path="images", seg_map_path="labels")
    return DATASETS.build(dict(data_prefix=folders, pipeline=pipeline, **settings))


@pytest.mark.parametrize(
    "settings",
    [
        dict(type="ADE20KDataset"),
        dict(type="ADE20KDataset", reduce_zero_label=False),
        dict(type="ADE20KDataset", metainfo=dict(classes=["sky", "wall"])),
        dict(type="ADE20KDataset", metainfo=dict(classes=["sky"]), reduce_zero_label=False),
        dict(type="BaseSegDataset"),
        dict(type="BaseSegDataset", reduce_zero_label=True, ignore_index=0),
    ],
)
def test_our_labels_are_the_stock_loaders(settings):
    values = VALUES if settings.get("reduce_zero_label") else np.where(VALUES == 150, 149, VALUES)
    ours = stock_dataset(load_config(ADE20K).train_pipeline[:2], values, **settings)
    stock = stock_dataset([dict(type="LoadAnnotations")], values, **settings)
    assert ours[0]["gt_seg_map"].tolist() == stock[0]["gt_seg_map"].tolist()


def test_a_loader_that_contradicts_its_dataset_is_refused():
    step = dict(type="mmdet.LoadSemanticLabels", num_classes=150, reduce_zero_label=True)
    with pytest.raises(InputError, match="is False in the dataset, but True"):
        stock_dataset([step], type="BaseSegDataset")[0]


@pytest.fixture
def folders():
    for name in ("1.jpg", "2.jpg", "3.JPG"):
        save(f"images/{name}", np.dstack([VALUES] * 3))
        save(f"labels/{name[0]}.png", np.dstack([VALUES % 3] * 3))  # grey saved as RGB
    dataset = dict(type="BaseSegDataset", data_root=".", metainfo=dict(classes=list("abc")))
    dataset["data_prefix"] = dict(img_path="images", seg_map_path="labels")
    loaders = "train_dataloader = val_dataloader = test_dataloader"
    save(
        "mine.py", f"_base_ = 'mmkmax::semantic/{SEMANTIC}.py'\n{loaders} = {dict(dataset=dataset)}"
    )


def test_images_that_a_stock_dataset_leaves_out_are_named(folders, capsys):
    assert run("check-dataset", "mine.py", "--samples", 1) == 0
    said = capsys.readouterr().out
    assert "are left out: '3.JPG'" in said and "| a " in said


@pytest.mark.parametrize("command", ["check-dataset", "train"])
@pytest.mark.parametrize("setting", ["img_suffix", "seg_map_suffix"])
def test_a_wrong_suffix_is_one_line(folders, command, setting, capsys):
    assert run(command, "mine.py", "--cfg-options", f"train_dataloader.dataset.{setting}=.bmp") == 1
    assert f"set the dataset's `{setting}` to fit names such as '1." in capsys.readouterr().err
