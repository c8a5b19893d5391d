import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from mmkmax import cli
from mmkmax.apis import load_config
from tests.forks import exit_status, started
from tests.support import R50, ROOT, SIZE, SMALL, load_json, real_data, run
from tests.trained import shallow

KEYS = {f"{name}{group}" for name in ("PQ", "SQ", "RQ") for group in ("", "_th", "_st")} | {"mIoU"}


def new_config(data, out="mine.py", base=SMALL, val_json=None, options=()):
    paths = "--train-json", data.annotations, "--val-json", val_json or data.annotations
    extra = ("--cfg-options", *options) if options else ()
    return run(
        "new-config",
        "--base",
        base,
        *paths,
        "--images",
        data.images,
        "--masks",
        data.masks,
        "--out",
        out,
        *extra,
    )


def score(data, folder):
    truth = "--gt-json", data.annotations, "--gt-dir", data.masks
    guess = "--pred-json", f"{folder}/predictions.json", "--pred-dir", f"{folder}/predictions"
    return run("score", *truth, *guess, "--out", "scores.json")


@pytest.fixture
def own_data(project):
    shutil.copytree(project.data.images, "images")
    shutil.copytree(project.data.masks, "masks")
    return project.data._make(
        [Path(shutil.copy(project.data.annotations, "labels.json")), Path("images"), Path("masks")]
    )


@pytest.mark.parametrize("name", cli._COMMANDS)
def test_every_command_has_help_and_a_script(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(name.replace("_", "-"), "--help")
    assert "usage:" in capsys.readouterr().out
    assert f'"{name.replace("_", "-")}"' in (ROOT / "tools" / f"{name}.py").read_text()


def test_the_model_learns_and_test_predict_and_score_agree(project, checkpoint):
    assert run("test", project.config, checkpoint, "--work-dir", "out", "--show-dir", "shown") == 0
    metrics = load_json("out/metrics.json")
    assert set(metrics) == KEYS | {"AP"} and metrics["PQ"] > 50
    assert (
        len(list(Path("shown").iterdir())) == 5 and "star" in Path("out/per_class.csv").read_text()
    )

    assert (
        run(
            "predict",
            project.config,
            checkpoint,
            project.data.images,
            "--out-dir",
            "p",
            "--show-clusters",
        )
        == 0
    )
    assert len(list(Path("p/pictures").iterdir())) == len(list(Path("p/clusters").iterdir())) == 5
    assert score(project.data, "p") == 0
    scores = load_json("scores.json")
    assert set(scores) == KEYS and all(
        scores[key] == pytest.approx(metrics[key]) for key in KEYS - {"mIoU"}
    )

    assert run("test", project.config, checkpoint, "--work-dir", "fast", "--optimize") == 0
    assert load_json("fast/metrics.json") == pytest.approx(metrics, abs=0.1)
    assert run("plot-curves", checkpoint.parent, "--out", "curves.png") == 0
    assert Image.open("curves.png").width > 1000


def test_names_in_annotations_cannot_leave_the_output_folder(project, checkpoint, own_data):
    document = load_json(own_data.annotations)
    document["images"][0]["file_name"] = "../images/0000.png"
    document["images"][1]["file_name"] = str(Path("images/0001.png").resolve())
    own_data.annotations.write_text(json.dumps(document))
    new_config(own_data, options=[f"{key}={value}" for key, value in shallow("head").items()])
    before = set(Path().rglob("*"))
    writer = "test_evaluator.type=CocoPanopticSubmission"
    assert (
        run(
            "test",
            "mine.py",
            checkpoint,
            "--work-dir",
            "out",
            "--show-dir",
            "out",
            "--cfg-options",
            writer,
        )
        == 0
    )
    assert all(path.is_relative_to("out") for path in set(Path().rglob("*")) - before)
    assert len(list(Path("out/predictions").rglob("*.png"))) == 5


def test_new_config_keeps_names_as_text_and_joins_both_files_classes(own_data):
    names = ['it\'s "x"\n', "{{ fileDirname }}", "{{_base_.size}}", "{{$HOME:x}}", "c:\\d", "é"]
    document = load_json(own_data.annotations)
    for category, name in zip(document["categories"], names):
        category["name"] = name
    own_data.annotations.write_text(json.dumps(document))
    document["categories"] = [dict(id=99, name="new", isthing=1), *document["categories"][::-1]]
    Path("val.json").write_text(json.dumps(document))
    assert new_config(own_data, val_json="val.json", options=["train_cfg.max_iters=1"]) == 0
    assert [entry["name"] for entry in load_config("mine.py").model.classes] == [
        n.strip() for n in names
    ] + ["new"]
    assert run("train", "mine.py", "--work-dir", "run") == 0 and Path("run/iter_1.pth").is_file()


@pytest.mark.parametrize("isthing", [0, 1])
def test_a_single_class_trains_and_the_empty_group_is_null(own_data, isthing):
    document = load_json(own_data.annotations)
    document["categories"] = [dict(id=0, name="one", isthing=isthing)]
    for annotation in document["annotations"]:
        for info in annotation["segments_info"]:
            info["category_id"] = 0
    own_data.annotations.write_text(json.dumps(document))
    new_config(own_data, options=["train_cfg.max_iters=1"])
    run("train", "mine.py", "--work-dir", "run")
    assert run("test", "mine.py", "run/iter_1.pth", "--work-dir", "run") == 0
    metrics = load_json("run/metrics.json")
    assert [metrics[key] is None for key in ("PQ", "PQ_st", "PQ_th", "AP")] == [
        False,
        isthing,
        not isthing,
        not isthing,
    ]


def test_check_dataset_finds_every_fault_in_one_pass(own_data, capsys):
    new_config(own_data)
    assert run("check-dataset", "mine.py", "--out-dir", "samples", "--samples", 3) == 0
    assert "| sky " in capsys.readouterr().out and len(list(Path("samples").iterdir())) == 3

    document = load_json(own_data.annotations)
    document["annotations"][0]["segments_info"][0]["category_id"] = 77
    document["annotations"][1]["segments_info"].pop()
    own_data.annotations.write_text(json.dumps(document))
    Path("images/0001.png").write_bytes(b"")
    Path("masks/0002.png").unlink()
    Image.new("RGB", (5, 5)).save("images/0003.png")
    assert run("check-dataset", "mine.py") == 1
    errors = capsys.readouterr().err
    for part in (
        "id 77",
        "masks/0001.png",
        "images/0001.png",
        "masks/0002.png",
        "images/0003.png",
        "5 fault",
    ):
        assert part in errors


def test_an_error_in_a_worker_is_one_line(own_data):
    new_config(own_data)
    Path("images/0001.png").write_bytes(b"")
    process = started("train", "mine.py", "--cfg-options", "train_dataloader.num_workers=1")
    assert exit_status(process) == 1
    said = Path("stderr.txt").read_text()
    assert "Traceback" not in said
    assert said.splitlines()[-1].startswith(f"error: {Path('images/0001.png').resolve()}: ")


def test_score_refuses_missing_and_misshapen_predictions(project, capsys):
    shutil.copytree(project.data.masks, "p/predictions")
    document = load_json(project.data.annotations)
    Path("p/predictions.json").write_text(json.dumps(dict(annotations=document["annotations"][1:])))
    assert score(project.data, "p") == 1 and "no prediction for 0000.png" in capsys.readouterr().err
    Path("p/predictions.json").write_text(json.dumps(document))
    Image.fromarray(np.zeros((3, 3, 3), np.uint8)).save("p/predictions/0002.png")
    assert score(project.data, "p") == 1 and "0002.png: the size" in capsys.readouterr().err


def test_score_pairs_by_name_and_never_by_a_chance_number(own_data, capsys):
    shutil.copytree(own_data.masks, "p/predictions")
    shutil.copy(own_data.annotations, "p/predictions.json")
    document = load_json(own_data.annotations)
    for image, annotation in zip(document["images"], document["annotations"]):
        image["id"] = annotation["image_id"] = 4 - image["id"]
        image["file_name"] = f"val/{image['file_name']}"
    own_data.annotations.write_text(json.dumps(document))
    assert score(own_data, "p") == 0 and load_json("scores.json")["PQ"] == 100
    own_data.annotations.write_text(json.dumps(document).replace("val/", "other_"))
    assert score(own_data, "p") == 1 and "no prediction for other_0000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("model.head.queries=1", "has no setting `queries`"),
        ("model.head.type=Hed", "Hed is not in the"),
    ],
)
def test_a_wrong_setting_is_one_line(project, option, message, capsys):
    assert (
        run("predict", project.config, "x.pth", ".", "--out-dir", "o", "--cfg-options", option) == 1
    )
    assert message in capsys.readouterr().err


def test_the_demo_writes_metrics_and_pictures(capsys):
    assert run("demo", "--work-dir", "demo", "--steps", 2, "--scenes", 20) == 0
    assert set(metrics := load_json("demo/metrics.json")) == KEYS | {"AP"}
    assert f"PQ {metrics['PQ']:.1f}, mIoU {metrics['mIoU']:.1f}" in capsys.readouterr().out
    assert len(list(Path("demo/pictures").iterdir())) == 2
    assert Path("demo/config.py").read_text().startswith("_base_")  # not MMEngine's dump of it


def test_the_demo_and_pseudo_labels_leave_other_work_alone(project, own_data, capsys):
    Path("config.py").write_text("mine")
    assert run("demo", "--work-dir", ".") == 1 and Path("config.py").read_text() == "mine"
    assert run("pseudo-label", project.config, "x.pth", "images", "--out", "masks.json") == 1
    assert "masks: the folder for the masks must be empty" in capsys.readouterr().err


def test_pseudo_label_lists_every_unreadable_image_before_it_starts(project, own_data, capsys):
    for name in ("a.jpg", "b.jpg"):
        Path("images", name).write_text("not a picture")
    assert run("pseudo-label", project.config, "x.pth", "images", "--out", "new.json") == 1
    errors = capsys.readouterr().err
    assert "a.jpg: the image" in errors and "b.jpg: the image" in errors


def test_new_config_tests_as_it_validates(own_data):
    new_config(own_data, options=["val_dataloader.batch_size=3"])
    assert load_config("mine.py").test_dataloader.batch_size == 3


def test_score_pairs_with_the_names_of_cityscapes_script(own_data):
    shutil.copytree(own_data.masks, "p/predictions")
    for path, ending in (("p/predictions.json", ""), ("labels.json", "_gtFine")):
        document = load_json(own_data.annotations)
        for image in document["images"]:
            image["file_name"] = f"ulm_0_{image['id']}{ending}_leftImg8bit.png"
        Path(path).write_text(json.dumps(document))
    assert score(own_data, "p") == 0 and load_json("scores.json")["PQ"] == 100


UNPADDED = dict(batch_augments=None)  # or a batch is padded to 1024×1024


def test_stock_models_train_on_our_data_and_compare(project, checkpoint):
    peers = {
        "mask2former": ROOT / "benchmarks/configs/mask2former.py",
        "maskformer": "mmdet::maskformer/maskformer_r50_ms-16xb1-75e_coco.py",
        "fcn": "mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py",
    }
    models = ["--model", "=ours", project.config, checkpoint]
    for name, base in peers.items():
        assert new_config(project.data, f"{name}.py", base) == 0
        cfg = load_config(f"{name}.py")
        cfg.model.backbone.init_cfg = cfg.param_scheduler = None
        cfg.model.pop("pretrained", None)
        cfg.train_cfg = dict(type="IterBasedTrainLoop", max_iters=1)
        cfg.default_hooks.checkpoint = dict(type="CheckpointHook", by_epoch=False, interval=1)
        for loader in (cfg.train_dataloader, cfg.val_dataloader, cfg.test_dataloader):
            loader.update(num_workers=0, persistent_workers=False)
            loader.dataset.pipeline = [
                s
                for s in loader.dataset.pipeline
                if "Resize" not in s.type and s.type != "RandomChoice"
            ]
        cfg.model.data_preprocessor.update(dict(size=SIZE) if name == "fcn" else UNPADDED)
        cfg.dump(f"{name}.py")
        assert run("train", f"{name}.py", "--work-dir", name) == 0
        models += ["--model", name, f"{name}.py", f"{name}/iter_1.pth"]

    shown = "--work-dir", "shown", "--show-dir", "shown"
    assert run("test", "mask2former.py", "mask2former/iter_1.pth", *shown) == 0
    assert len(list(Path("shown").glob("*.jpg"))) == 5

    assert run("compare", *models, "--out-dir", "out") == 0
    with Path("out/comparison.csv").open() as file:
        rows = {row["model"]: row for row in csv.DictReader(file)}
    run("test", project.config, checkpoint, "--work-dir", "own")
    assert {key: float(rows["'=ours"][key]) for key in ("PQ", "mIoU", "AP")} == pytest.approx(
        {key: load_json("own/metrics.json")[key] for key in ("PQ", "mIoU", "AP")}
    )
    assert [key for key, value in rows["fcn"].items() if not value] == ["PQ", "AP"]
    assert rows["fcn"]["training steps"] == "1" and float(rows["fcn"]["training, minutes"]) > 0
    assert all(rows["mask2former"].values()) and rows["maskformer"]["PQ"]
    assert (
        "| =ours" in Path("out/comparison.md").read_text() and Path("out/comparison.png").is_file()
    )


def test_resnet_50_trains_resumes_and_tests_on_real_photographs():
    root, stem = real_data("data/coco"), "annotations/panoptic_val2017"
    options = [
        "model.backbone.init_cfg=None",
        "train_dataloader.batch_size=2",
        "train_dataloader.dataset.pipeline.2.size=(129,129)",
    ]
    options += [
        f"train_dataloader.dataset.{setting}"
        for setting in (
            f"ann_file={stem}.json",
            "data_prefix.img=val2017",
            f"data_prefix.seg={stem}",
            "min_labelled_pixels=100",
        )
    ]
    for split in ("train", "val", "test"):
        options += [
            f"{split}_dataloader.dataset.data_root={root}",
            f"{split}_dataloader.num_workers=0",
        ]
    options += [
        f"{split}_dataloader.dataset.pipeline.1.size=(129,129)" for split in ("val", "test")
    ]
    for steps in (1, 2):
        assert (
            run(
                "train",
                R50,
                "--work-dir",
                "run",
                "--resume",
                "--cfg-options",
                *options,
                f"train_cfg.max_iters={steps}",
            )
            == 0
        )
    assert any(
        "resumed epoch: 0, iter: 1" in log.read_text() for log in Path("run").glob("*/*.log")
    )
    assert run("test", R50, "run/iter_2.pth", "--work-dir", "run", "--cfg-options", *options) == 0
    assert set(load_json("run/metrics.json")) == KEYS | {"AP"}
    shutil.rmtree("run")  # 1.7 GB
