"""What a user can say about labels that are legal but would train badly."""

import json
from pathlib import Path

import numpy as np
import onnx_predict
import pytest
from mmdet.registry import DATASETS

from mmkmax.apis import KMaXInferencer, load_config
from mmkmax.export.onnx_export import _settings
from tests.datasets.importers import save
from tests.support import SMALL, load_json, real_data, run, save_mask
from tests.trained import RECIPES

IDS = np.zeros((24, 32), int)
IDS[:8, :8], IDS[12:20, 12:20] = 1, 2


@pytest.fixture
def document():
    save("images/1.png", 200 * (IDS > 0).astype(np.uint8))
    save_mask(Path("masks/1.png"), IDS)
    infos = [dict(id=1, category_id=1), dict(id=2, category_id=1)]
    return dict(
        images=[dict(id=1, file_name="1.png")],
        annotations=[dict(image_id=1, file_name="1.png", segments_info=infos)],
        categories=[dict(id=1, name="box", isthing=1)],
    )


def new_config(document, *flags):
    Path("labels.json").write_text(json.dumps(document))
    files = "--train-json", "labels.json", "--val-json", "labels.json"
    folders = "--images", "images", "--masks", "masks"
    return run("new-config", "--base", SMALL, *files, *folders, "--out", "mine.py", *flags)


def checked(capsys):
    capsys.readouterr()
    assert run("check-dataset", "mine.py", "--samples", 1) == 0
    return capsys.readouterr().out


def samples():
    dataset = DATASETS.build(load_config("mine.py").val_dataloader.dataset)
    return [dataset[index] for index in range(len(dataset))]


def areas(sample):
    segments = sample["data_samples"].gt_segments
    return list(zip(segments.labels.tolist(), segments.ids.flatten().bincount()[1:].tolist()))


def test_an_unlabelled_background_is_reported_and_can_be_named(document, capsys):
    new_config(document)
    said = checked(capsys)
    assert "83% of the pixels are unlabelled" in said and "--background" in said and "16.7" in said
    assert new_config(document, "--background", "floor") == 0
    assert "warning" not in checked(capsys)
    assert areas(samples()[0]) == [(0, 64), (0, 64), (1, 640)]


def test_a_setting_overrules_the_files_isthing(document, capsys):
    assert new_config(document, "--stuff", "box") == 0 and areas(samples()[0]) == [(0, 128)]
    document["categories"][0]["isthing"] = 0
    new_config(document)
    assert "'box' has several segments in an image, so it looks like things" in checked(capsys)
    assert new_config(document, "--things", "box") == 0 and "looks like" not in checked(capsys)
    assert load_config("mine.py").model.classes[0]["isthing"]
    assert new_config(document, "--things", "bx") == 1 and "'bx' is not" in capsys.readouterr().err


def test_an_image_with_no_annotation_is_skipped_or_empty(document, capsys):
    document["images"].append(dict(id=2, file_name="1.png"))
    assert new_config(document) == 1 and "`--unannotated skip` or" in capsys.readouterr().err
    assert new_config(document, "--unannotated", "skip") == 0 and len(samples()) == 1
    assert new_config(document, "--unannotated", "empty") == 0 and areas(samples()[1]) == []
    assert new_config(document, "--unannotated", "empty", "--background", "floor") == 0
    assert areas(samples()[1]) == [(1, 768)]


def test_a_wrong_size_in_the_json_is_a_warning(document, capsys):
    document["images"][0].update(height=32, width=24)
    new_config(document)
    assert "1.png: its size in the JSON is wrong" in checked(capsys)


def test_the_range_of_deep_images_travels_with_the_config(document, capsys):
    deep = np.where(IDS > 0, 3800, 200).astype(np.uint16)
    save("images/1.png", deep)
    new_config(document)
    assert "loses its contrast" in checked(capsys)
    assert new_config(document, "--value-range", 200, 3800) == 0
    assert "contrast" not in checked(capsys) and samples()[0]["inputs"].max() == 255
    with pytest.warns(UserWarning, match="untrained"):
        inferencer = KMaXInferencer("mine.py")
    exported = onnx_predict.read_image("images/1.png", _settings(inferencer.model))
    for image in (inferencer.read("images/1.png"), inferencer.read(deep), np.asarray(exported)):
        assert (image == 255 * (IDS[..., None] > 0)).all()


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("all_stuff_export", ["--things", "box"], "| box          | thing"),
        ("frame_without_objects", ["--unannotated", "skip"], "Found no faults"),
        ("mmdet_layout", [], "Found no faults"),
        ("swapped_sizes", [], "its size in the JSON is wrong"),
        ("things_only", [], "83% of the pixels are unlabelled"),
        ("twelve_bit", [], "2 image(s), such as"),
    ],
)
def test_the_reported_files(name, flags, said, capsys):
    folder = real_data(f"data/awkward/{name}")
    for part in ("images", "masks"):
        Path(part).symlink_to(folder / part)
    assert new_config(load_json(folder / "labels.json"), *flags) == 0 and said in checked(capsys)


def test_with_a_background_the_model_finds_the_boxes_alone():
    source = real_data("data/awkward/things_only")
    assert run("import-dataset", source, "--out", "data", "--background", "floor") == 0
    base, _, options = RECIPES["seeded"]
    steps = "train_cfg.max_iters", "train_cfg.val_interval", "default_hooks.checkpoint.interval"
    options = options | dict.fromkeys(steps, 80) | {"param_scheduler.warmup": 10, "size": "(65,65)"}
    flags = "--data", "data", "--out", "mine.py", "--cfg-options"
    assert run("new-config", "--base", base, *flags, *(f"{k}={v}" for k, v in options.items())) == 0
    assert run("train", "mine.py", "--work-dir", "run") == 0
    inferencer = KMaXInferencer("mine.py", "run/iter_80.pth", device="cpu")
    for result in inferencer("data/val_images")["predictions"]:
        boxes = [one["area"] for one in result["segments"] if one["name"] == "box"]
        assert boxes == pytest.approx([256, 256], rel=0.25)
