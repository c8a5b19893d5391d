"""Other configs' test sets, in `test`, `compare` and validation."""

import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from mmengine.config import Config

from mmkmax.apis import evaluate_model, load_config, load_model, train_model
from mmkmax.datasets.scenes import CLASSES
from mmkmax.errors import InputError
from mmkmax.evaluation.cross_dataset import named
from mmkmax.evaluation.sources.labelled_sets import LabelledSet
from mmkmax.evaluation.sources.prediction_files import PanopticFiles
from mmkmax.fitting.writer import write_config
from mmkmax.visualization.plots import read_curves
from tests.engine.test_distributed import two_ranks
from tests.evaluation.support import save_labels
from tests.forks import results_of
from tests.support import SIZE, load_json, run

FCN = "mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py"


@pytest.fixture
def masks(project):
    """Writes the project's scenes as MMSegmentation's kind of set, in a config with no model."""
    files = PanopticFiles(project.data.annotations, project.data.masks)
    files.use_classes(CLASSES)

    def write(name="masks", names=CLASSES.names, **settings):
        for record in files.records:  # in the reverse of the model's order, and from 1
            labels = len(CLASSES) - files.read(record).semantic(len(CLASSES))
            save_labels(Path(name, record.mask_name), labels)
        dataset = dict(
            type="BaseSegDataset",
            metainfo=dict(classes=names[::-1]),
            data_prefix=dict(img_path=str(project.data.images), seg_map_path=name),
            img_suffix=".png",
            reduce_zero_label=True,
            pipeline=[
                dict(type="LoadImageFromFile"),
                dict(type="Resize", scale=(8, 8)),
                dict(type="LoadAnnotations"),
                dict(type="PackSegInputs"),
            ],
        )
        Path(f"{name}.py").write_text(f"test_dataloader = dict(dataset={dataset | settings!r})")
        return f"{name}.py"

    return write


@pytest.fixture(scope="module")
def own(project, checkpoint, tmp_path_factory):
    return evaluate_model(project.config, checkpoint, tmp_path_factory.mktemp("own"))


@pytest.fixture(scope="module")
def semantic(project, tmp_path_factory):
    """An untrained stock model's config, scored by `IoUMetric`, and its checkpoint."""
    folder = tmp_path_factory.mktemp("semantic")
    write_config(FCN, project.data, project.data, folder / "whole.py")
    narrow = dict(stem_channels=8, base_channels=8)
    cfg = load_config(folder / "whole.py", {"model.backbone": narrow, "model.pretrained": None})
    cfg.model.decode_head.update(in_channels=64, channels=8)
    cfg.model.auxiliary_head = None
    cfg.test_dataloader.update(num_workers=0, persistent_workers=False)
    cfg.test_dataloader.dataset.pipeline[1].scale = SIZE[::-1]
    cfg.dump(folder / "fcn.py")
    torch.save(dict(state_dict=load_model(cfg, device="cpu").state_dict()), folder / "fcn.pth")
    return folder / "fcn.py", folder / "fcn.pth"


def test_each_set_gets_what_its_labels_support(project, checkpoint, own, masks, capsys):
    flags = "--dataset", project.config, masks(), "--work-dir", "out", "--report", "--boundary"
    assert run("test", project.config, checkpoint, *flags) == 0
    panoptic = load_json("out/config/metrics.json")
    assert own.items() <= panoptic.items() and 0 < panoptic["boundary_PQ"] < panoptic["PQ"]
    assert load_json("out/masks/metrics.json") == pytest.approx(dict(mIoU=own["mIoU"]))
    assert "errors" not in load_json("out/masks/metrics_explained.json")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.count("<section") == page.count("6 of the dataset&#39;s 6 classes match") == 2


def test_two_processes_give_exactly_one_processs_figures(project, checkpoint, masks):
    flags = "--dataset", project.config, masks(), "--report", "--boundary", "--work-dir"
    command = "test", project.config, checkpoint, *flags, "two", "--launcher", "pytorch"
    assert results_of(run, *command, variables=two_ranks()) == [0, 0]
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # as theirs, so that the model's own sums round alike
    try:
        assert run("test", project.config, checkpoint, *flags, "one") == 0
    finally:
        torch.set_num_threads(threads)
    files = [path.relative_to("one") for path in Path("one").glob("[cm]*/*")] + ["report.html"]
    assert len(files) == 7
    for name in files:
        assert Path("two", name).read_bytes() == Path("one", name).read_bytes(), name


def test_classes_are_renamed_and_joined_or_refused(project, checkpoint, own, masks):
    shouting = masks("upper", [name.upper() for name in CLASSES.names])
    with pytest.raises(InputError, match="none of its class names"):
        evaluate_model(project.config, checkpoint, "out", datasets=[shouting])
    renamed = {name.upper(): name for name in CLASSES.names}
    found = evaluate_model(project.config, checkpoint, "out", datasets=shouting, class_map=renamed)
    assert found == pytest.approx({"upper/mIoU": own["mIoU"]})

    things = [one.name for one in CLASSES if one.isthing]
    joined = evaluate_model(project.config, checkpoint, "out", class_map=dict(shape=things))
    assert joined["PQ_st"] == own["PQ_st"] and joined["AP"] > 0
    assert "shape" in Path("out/per_class.csv").read_text()


def test_a_stock_model_is_scored_on_other_sets_and_has_a_report(project, semantic, masks):
    plain = evaluate_model(*semantic, "plain")
    assert evaluate_model(*semantic, "out", report=True) == plain
    interval = load_json("out/metrics_explained.json")["margins"]["mIoU"]
    assert interval["value"] == pytest.approx(plain["mIoU"], abs=0.01)
    assert "<img" in Path("out/report.html").read_text(encoding="utf-8")
    crossed = evaluate_model(*semantic, "out", datasets=[project.config, masks()])
    assert crossed == pytest.approx(dict.fromkeys(["config/mIoU", "masks/mIoU"], interval["value"]))
    with pytest.raises(InputError, match="needs a model with a panoptic result"):
        evaluate_model(*semantic, "out", boundary=True)


def test_validation_on_several_sets_and_the_best_of_any(project, checkpoint, masks):
    options = {
        "load_from": str(checkpoint),
        "train_cfg.max_iters": 2,
        "train_cfg.val_interval": 1,
        "default_hooks.logger.interval": 1,
        "val_cfg": dict(type="MixedValLoop", datasets=[masks()]),
        "default_hooks.checkpoint.save_best": ["PQ", "masks/mIoU"],
    }
    train_model(load_config(project.config, options), "run")
    curves = read_curves(Path("run"))
    assert curves["masks/mIoU"] == pytest.approx(curves["mIoU"]) and len(curves["PQ"]) == 2
    best = max(curves["masks/mIoU"], key=curves["masks/mIoU"].get)
    assert Path(f"run/best_masks_mIoU_iter_{best}.pth").is_file()

    options["val_cfg"]["datasets"] = dict(nighttime="masks.py")
    with pytest.raises(InputError, match="running means"):
        train_model(load_config(project.config, options), "other")


def test_compare_has_one_table_and_says_what_it_can_tell(
    project, checkpoint, own, semantic, masks, monkeypatch
):
    monkeypatch.setattr("mmkmax.measuring.cost.own_process", ThreadPoolExecutor)  # to save time
    ours = "--model", "<ours>", project.config, checkpoint
    flags = "--dataset", project.config, masks(), "--out-dir", "out", "--report"
    assert run("compare", *ours, "--model", "fcn", *semantic, *ours, *flags) == 0

    def rows(name, *keys):
        with Path(f"out/{name}.csv").open() as file:
            return {tuple(row[key] for key in keys): row for row in csv.DictReader(file)}

    figures = rows("comparison", "dataset", "model")
    assert len(figures) == 6 and figures["masks", "<ours>"]["PQ"] == ""
    assert float(figures["config", "<ours>"]["PQ"]) == own["PQ"]
    gaps = rows("differences", "dataset", "figure", "model", "minus")
    assert len(gaps) == 8
    assert gaps["masks", "mIoU", "<ours>", "fcn"]["verdict"].startswith("<ours> is better")
    assert "cannot tell" in gaps["config", "PQ", "<ours>", "<ours> (2)"]["verdict"]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.count("<section") == 6 and "cannot tell" in page and "<ours>" not in page


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (dict(img_suffix=".jpg"), "no image in"),
        (dict(seg_map_suffix=".tif"), "0000.tif: no such file"),
        (dict(type="CocoDataset"), "neither a panoptic dataset nor"),
    ],
)
def test_a_faulty_set_is_refused_before_any_is_run(project, masks, settings, cause, capsys):
    flags = "--dataset", project.config, masks(**settings), "--work-dir", "out"
    assert run("test", project.config, "unread.pth", *flags) == 1
    assert "masks.py" in (error := capsys.readouterr().err) and cause in error


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--boundary"], "boundary PQ needs panoptic labels"),
        (["--show-dir", "shown"], "--show-dir draws a config's own test set"),
        (["--cfg-options", "test_evaluator.prefix=a"], "a test set that --dataset replaces"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(project, masks, flags, cause, capsys):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mmkmax.apis.running.build_runner", pytest.fail)
        assert run("test", project.config, "unread.pth", "--dataset", masks(), *flags) == 1
    assert cause in capsys.readouterr().err


def test_a_set_keeps_its_own_way_of_reading_labels(project, masks):
    def first(config):
        return LabelledSet(Config.fromfile(config)).images[0]["data_samples"]

    whole, ignoring = (first(masks(ignore_index=n)).gt_sem_seg.sem_seg for n in (255, 5))
    assert (whole == 5).any() and torch.equal(ignoring, whole.masked_fill(whole == 5, -1))

    folders = dict(img=str(project.data.images), seg=str(project.data.masks))
    files = dict(ann_file=str(project.data.annotations), data_prefix=folders)
    stock, ours = (
        first(one) for one in (masks(type="CocoPanopticDataset", **files), project.config)
    )
    np.testing.assert_array_equal(stock.gt_segments.ids, ours.gt_segments.ids)


def test_sets_are_named_apart():
    for name in ("a/config.py", "b/config.py", "c.py"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    assert list(named(["a/config.py", "b/config.py", "c.py"])) == ["a_config", "b_config", "c"]
    with pytest.raises(InputError, match="two datasets would be named"):
        named(["c.py", "c.py"])
