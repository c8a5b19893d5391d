"""`new-config --data`."""

import shutil
from pathlib import Path

import pytest
from mmengine.config import Config, ConfigDict

from mmkmax.apis import load_config
from mmkmax.datasets.scenes import write_scenes
from mmkmax.fitting.choices import fit
from mmkmax.fitting.profile import Profile
from mmkmax.weights.lookup import published_weights
from tests.support import R50, ROOT, SMALL, run

SEEDED, SEMANTIC = "kmax-deeplab_mobilenet-v2_small", "kmax-deeplab_small_semantic"
CROP = "train_dataloader.dataset.pipeline.2"


@pytest.fixture
def data():
    for seed, split in enumerate(("train", "val")):
        write_scenes(Path("project/data"), split, 2, seed, (60, 200))


def new_config(*flags, base=SMALL):
    files = "--data", "project/data", "--out", "project/mine.py"
    return run("new-config", "--base", base, *files, *flags)


def values(cfg, key):
    train, *others = (cfg[f"{one}_dataloader"].dataset.pipeline for one in ("train", "val", "test"))
    return {train[2].get(key), *(pipeline[1].get(key) for pipeline in others)}


def sizes(cfg):
    return values(cfg, "size")


def choices(base, options=None, **facts):
    data = Profile(400, (1000, 2000), None, 10, 5)._replace(**facts)
    return {key: value for key, value, _ in fit(load_config(base, options), data, options or {})}


def test_the_choices_follow_the_data():
    assert choices(SMALL)["size"] == (97, 225)
    assert choices(SMALL, size=(2000, 1000))["size"] == (225, 97)
    assert choices(SMALL, thing_side=20)["size"] == (193, 353)
    assert choices(SMALL, thing_side=20)["zoom"] == 4.53  # 2000 × 16 / 20 pixels, in tiles of 353
    assert choices(SMALL, thing_side=22)["zoom"] == 3.99  # 4.12 would need a sixth column
    assert "zoom" not in choices(SMALL, thing_side=100)
    small_images = choices(R50, size=(240, 320))
    assert small_images["size"] == (225, 321)
    assert small_images["train_dataloader.dataset.min_labelled_pixels"] == 180

    queries = "model.head.cluster_decoder.num_queries"
    assert [choices(SMALL, most_segments=n)[queries] for n in (32, 100)] == [32, 112]
    steps = [choices(SMALL, images=n)["train_cfg.max_iters"] for n in (10, 400, 10**5)]
    assert steps == [2000, 4000, 5000]


def test_the_fine_tuning_base_pastes_only_in_a_run_of_many_passes():
    few, many = (choices("kmax-deeplab_mobilenet-v2_small", images=n) for n in (40, 400))
    assert "copy_paste" not in few and many["copy_paste"] == 0


def test_a_semantic_base_gets_tiles_as_a_panoptic_one_does():
    assert choices(SEMANTIC, thing_side=20)["zoom"] == choices(SMALL, thing_side=20)["zoom"]
    own_jitter = {"train_dataloader.dataset.pipeline.2.ratio_range": (1, 2)}
    assert "zoom" not in choices(SEMANTIC, own_jitter, thing_side=20)


def test_there_are_no_tiles_where_training_could_not_follow():
    cfg = load_config(SMALL)
    cfg.train_dataloader.dataset.pipeline[2] = ConfigDict(type="RandomCrop", crop_size=(65, 65))
    assert "zoom" not in choices(cfg, thing_side=20)


@pytest.mark.parametrize("size", [[], ["size=(33,65)"], [f"{CROP}.size=(33,65)"]])
@pytest.mark.parametrize("key", ["zoom", f"{CROP}.zoom", "val_dataloader.dataset.pipeline.1.zoom"])
def test_training_and_testing_get_one_zoom_however_it_is_asked_for(data, size, key):
    assert new_config("--cfg-options", *size, f"{key}=2") == 0
    assert values(load_config("project/mine.py"), "zoom") == {2}
    assert "pipeline[" not in Path("project/mine.py").read_text()


def test_the_users_options_win_and_the_rest_follows_them(data, capsys):
    assert new_config("--cfg-options", "train_cfg.max_iters=80", "size=(33,65)") == 0
    cfg = load_config("project/mine.py")
    assert sizes(cfg) == {(33, 65)} and cfg.train_cfg.max_iters == 80
    assert cfg.train_cfg.val_interval == cfg.default_hooks.checkpoint.interval == 10
    assert (cfg.param_scheduler.warmup, cfg.default_hooks.checkpoint.save_best) == (4, "PQ")
    assert "size = (33, 65): as you asked" in capsys.readouterr().out
    assert new_config("--cfg-options", "train_dataloader.dataset.pipeline.2.size=(97,97)") == 0
    assert sizes(load_config("project/mine.py")) == {(97, 97)}


def test_a_project_moves_and_its_variables_work(data, tmp_path, monkeypatch):
    assert new_config() == 0
    text = Path("project/mine.py").read_text()
    assert str(tmp_path) not in text and str(ROOT) not in text
    moved = Path("project").rename(tmp_path / "it's moved")
    monkeypatch.chdir(shutil.copytree(moved / "data", tmp_path / "other"))
    assert run("check-dataset", moved / "mine.py", "--samples", 0) == 0
    shutil.rmtree(moved / "data")
    assert run("check-dataset", moved / "mine.py", "--cfg-options", "data_root=.") == 0
    assert sizes(load_config(moved / "mine.py", dict(size=(33, 33)))) == {(33, 33)}

    (moved / "mine.py").write_text(text.replace("size = (65, 193)", "size = (33, 97)"))
    assert sizes(Config.fromfile(moved / "mine.py")) == {(33, 97)}


def test_an_edited_config_is_not_replaced_unasked(data, capsys):
    assert new_config() == new_config("--cfg-options", "train_cfg.max_iters=5") == 0
    path = Path("project/mine.py")
    for edited in (path.read_text() + "work_dir = 'a'\n", path.read_text().replace("=5", "=6")):
        path.write_text(edited)
        assert new_config() == 1 and path.read_text() == edited
        assert "edits that would be lost" in capsys.readouterr().err
    assert new_config("--force") == 0 and path.read_text() != edited


def test_a_test_split_is_tested_on(data):
    write_scenes(Path("project/data"), "test", 1, 2)
    assert new_config() == 0
    cfg = load_config("project/mine.py")
    assert cfg.val_dataloader.dataset.ann_file == "val.json"
    assert cfg.test_dataloader.dataset.ann_file == "test.json" and len(sizes(cfg)) == 1


def test_a_stock_base_keeps_its_schedule(data):
    assert new_config(base="mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py") == 0
    cfg = load_config("project/mine.py")
    assert (cfg.train_cfg.max_iters, cfg.default_hooks.checkpoint.save_best) == (80000, "mIoU")


def test_only_a_published_base_is_pretrained(data, capsys):
    assert new_config("--pretrained") == 1 and "published" in capsys.readouterr().err
    assert new_config("--pretrained", base=R50) == 0
    cfg = load_config("project/mine.py")
    assert cfg.load_from == "pretrained" and published_weights(cfg).config == R50
    Path("child.py").write_text("_base_ = 'project/mine.py'")
    assert published_weights(load_config("child.py")).config == R50


def test_dense_images_get_queries_and_instances_for_every_thing():
    keys = "model.head.cluster_decoder.num_queries", "model.merger.max_instances"
    assert [*map(choices(SEEDED, most_segments=314).get, keys)] == [352, 352]
    assert [*map(choices(SEEDED, most_segments=900).get, keys)] == [512, 992]  # for tiles
    assert keys[1] not in choices(SEEDED) | choices(SEMANTIC, most_segments=314)


@pytest.mark.parametrize(
    "images, options, interval",
    [
        (20, {}, 200),
        (200, {}, 600),
        (20, dict(zoom=3.0), 800),  # 16 tiles
        (10, dict(zoom=3.0, flips=["horizontal", "vertical"]), 800),
        (5000, {}, 1600),
    ],
)
def test_validation_takes_about_a_tenth_and_checkpoints_stay_frequent(images, options, interval):
    chosen = choices(SEEDED, options, images=100, val_images=images)
    assert chosen["train_cfg.max_iters"] == 1600 and chosen["train_cfg.val_interval"] == interval
    assert chosen["default_hooks.checkpoint.interval"] == 200


def test_the_vit_base_takes_images_whole_and_fits_its_crops_to_the_things():
    base, stride = "kmax-deeplab_dinov2-s_small", "model.backbone.vit.stride"
    small = choices(base, size=(600, 900), thing_side=41, images=520)
    assert (small["size"], small["train_cfg.max_iters"], small[stride]) == ((481, 705), 5000, 17)
    assert not {"zoom", "crop"} & small.keys()
    large = choices(base, size=(375, 500), thing_side=200, images=520)
    assert (large["crop"], large["train_dataloader.batch_size"]) == ((225, 257), 4)
    assert large["train_cfg.max_iters"] == 3400  # for the same work
    assert large[stride] == 11  # its images are small, so they have few tokens
    assert choices(base, {"crop": (97, 97)}, thing_side=500)["crop"] == (97, 97)
    assert choices(base, size=(4000, 4000), thing_side=20)["zoom"] > 5


def test_the_vit_sees_mirror_images_if_there_is_time_or_if_they_swap_classes():
    base, sees = "kmax-deeplab_dinov2-s_small", "model.backbone.sees_flips"
    facts, stride = dict(size=(600, 900), thing_side=41), "model.backbone.vit.stride"
    overhead = dict(flips=["horizontal", "vertical"], transpose=0.5)
    assert choices(base, images=200, **facts)[sees] and choices(base, overhead, images=50)[sees]
    assert sees not in choices(base, overhead, images=200, **facts)
    assert sees not in choices(base, dict(flips=[]), images=200, **facts)
    sided = choices(base, images=520, has_sides=True, **facts)
    assert sided[sees] and sided[stride] == 24  # 17 for one view of each
    assert choices(base, images=40, size=(320, 430))[stride] == 10
    assert stride not in choices(base, images=40, **facts)  # a large image has tokens enough
