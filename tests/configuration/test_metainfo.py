"""Classes that are named in a `metainfo`, as in MMDetection's tutorial on custom data."""

from pathlib import Path

import pytest
from mmengine.registry import DATASETS

from mmkmax.apis import load_config, load_model, save_model
from mmkmax.datasets.scenes import write_scenes
from mmkmax.errors import InputError
from mmkmax.fitting.writer import write_config
from mmkmax.structures import resolve_classes
from tests.fitting.test_flipping import flipped_faces, write_face
from tests.support import SMALL, load_json, run

THINGS, STUFF = ("ball", "box", "star"), ("sky", "grass", "sand")
TUTORIAL = """
_base_ = "mmkmax::small/kmax-deeplab_small.py"

data_root = "data/"
metainfo = {metainfo}
dataset = dict(
    data_root=data_root,
    ann_file="scenes.json",
    data_prefix=dict(img="scenes_images/", seg="scenes/"),
    {more}
)
train_dataloader = dict(batch_size=2, dataset=dataset)
val_dataloader = dict(dataset=dataset)
test_dataloader = val_dataloader
val_evaluator = dict(ann_file=data_root + "scenes.json")
test_evaluator = val_evaluator
input = dict(size=(65, 97))
train_cfg = dict(max_iters=2)
param_scheduler = dict(warmup=1)
"""


@pytest.fixture
def tutorial():
    write_scenes(Path("data"), "scenes", 2, 0, (65, 97))

    def write(more="metainfo=metainfo", **metainfo):
        Path("mine.py").write_text(TUTORIAL.format(metainfo=metainfo, more=more))
        return "mine.py"

    return write


def test_the_tutorials_config_trains_and_tests(tutorial):
    more = "type='CocoPanopticDataset', metainfo=metainfo, backend_args=None"
    path = tutorial(more, classes=THINGS + STUFF, thing_classes=THINGS, stuff_classes=STUFF)
    assert run("train", path, "--work-dir", "run") == 0
    assert run("test", "run/mine.py", "run/iter_2.pth", "--work-dir", "run") == 0
    assert {"PQ", "mIoU", "AP"} <= load_json("run/metrics.json").keys()


@pytest.mark.parametrize("more", ["metainfo=metainfo", ""])
@pytest.mark.parametrize(
    "metainfo",
    [
        dict(thing_classes=THINGS, stuff_classes=STUFF),
        dict(classes=THINGS + STUFF, thing_classes=THINGS),
        dict(classes=THINGS + STUFF, stuff_classes=STUFF),
        dict(classes=THINGS + STUFF),  # the file says which are things
    ],
)
def test_the_model_and_the_datasets_get_its_classes(tutorial, more, metainfo):
    cfg = load_config(tutorial(more, palette=[(n, 0, 0) for n in range(6)], **metainfo))
    classes = resolve_classes(cfg.model.classes)
    assert classes.names == THINGS + STUFF and classes.is_thing.tolist() == [1, 1, 1, 0, 0, 0]
    assert [one.color[0] for one in classes] == [*range(6)]
    for loader in (cfg.train_dataloader, cfg.test_dataloader):
        assert DATASETS.build(loader.dataset).classes == classes


@pytest.mark.parametrize("classes", [None, "coco"])
def test_a_dataset_that_is_built_alone_takes_it(tutorial, classes):
    files = dict(
        ann_file="data/scenes.json", data_prefix=dict(img="data/scenes_images", seg="data/scenes")
    )
    metainfo = dict(thing_classes=THINGS, stuff_classes=STUFF)
    dataset = DATASETS.build(
        dict(type="KMaXPanopticDataset", classes=classes, metainfo=metainfo, **files)
    )
    assert dataset.metainfo["classes"] == THINGS + STUFF


@pytest.mark.parametrize(
    ("metainfo", "fault"),
    [
        (dict(classes="ball"), "a tuple of names"),
        (dict(classes=THINGS, thing_classes=THINGS, stuff_classes=STUFF), "not in `classes`"),
        (dict(classes=("ball", "cube")), "must list 'cube' in `thing_classes` or"),
        (dict(thing_classes=THINGS, stuff_classes=THINGS), "both as a thing and as stuff"),
        (dict(thing_classes=THINGS, category_ids=[1]), "`category_ids` for each"),
        (dict(thing_classes=THINGS, flip_pairs=[("ball", "cube")]), "'cube', which is not"),
        (dict(thing_classes=THINGS, flip_pairs=("ball", "box")), "not a list of pairs"),
        (dict(thing_classes=THINGS, flip_pairs=[THINGS[:2], THINGS[1:]]), "in no other pair"),
        (dict(classes=THINGS + STUFF, flip_pairs=[("ball", "sky")]), "two things or two stuff"),
    ],
)
def test_a_wrong_metainfo_is_refused(tutorial, metainfo, fault):
    with pytest.raises(InputError, match=rf"mine\.py: .*{fault}"):
        load_config(tutorial(**metainfo))


def test_classes_that_a_metainfo_overrules_are_not_ignored(tutorial, monkeypatch):
    monkeypatch.setattr("mmkmax.configuration.resolving._warn", (said := []).append)
    path = tutorial(thing_classes=THINGS, stuff_classes=STUFF, palette="random")
    for options in ({"metainfo.thing_classes": ("cat",)}, {"model.classes": "coco"}):
        with pytest.raises(InputError, match="has no effect"):
            load_config(path, options)
    assert not said
    for text in ("metainfo = dict(thing_classes=('cat',))", "classes = 'ade20k'"):
        Path("child.py").write_text(f"_base_ = 'mine.py'\n{text}")
        load_config("child.py")
    assert [one.split("`")[1] for one in said] == ["metainfo", "classes"]


def test_the_file_that_would_tell_things_from_stuff_is_named(tutorial):
    path = tutorial(classes=THINGS)
    Path("data/scenes.json").unlink()
    with pytest.raises(InputError, match=r"no file data/scenes\.json"):
        load_config(path)


def test_a_dataset_of_instances_is_sent_to_the_importer(tutorial):
    with pytest.raises(InputError, match="mmkmax import-dataset"):
        load_config(tutorial("type='CocoDataset', metainfo=metainfo", classes=THINGS))


def test_new_config_replaces_the_classes_of_such_a_base(tutorial):
    base, faces = tutorial("", thing_classes=THINGS, stuff_classes=STUFF), write_face()
    write_config(base, faces, faces, Path("faces.py"))
    assert len(load_config("faces.py").model.classes) == 3


@pytest.mark.parametrize("base", [SMALL, "kmax-deeplab_small_semantic"])
@pytest.mark.parametrize(
    ("names", "pairs", "mirrored"),
    [
        (("left ventricle", "right ventricle", "atrium"), [], [1, 0]),
        (("port", "starboard", "stern"), [("port", "starboard")], [0, 1]),
    ],
)
def test_a_config_states_what_a_mirror_swaps(base, names, pairs, mirrored):
    split = write_face(names)
    write_config(base, split, split, Path("mine.py"), options={"metainfo.flip_pairs": pairs})
    rows = {tuple(labels[0, ::8]) for labels in flipped_faces(load_config("mine.py"))}
    assert rows == {(0, 1), tuple(mirrored)}


@pytest.mark.parametrize("head", ["seeded", "semantic"])
def test_the_pairs_travel_with_a_saved_model(trained, head):
    path, checkpoint, _ = trained(head)
    cfg = load_config(path, {"metainfo.flip_pairs": [("ball", "box")]})
    save_model(cfg, checkpoint, "saved")
    for model in (load_model(cfg, checkpoint), load_model("saved")):
        assert model.sides().pairs == (("ball", "box"),)


def test_mmdetections_panoptic_dataset_with_our_pipeline_is_read_by_ours(tutorial):
    more = "_delete_=True, type='CocoPanopticDataset', pipeline=_base_.train_pipeline"
    cfg = load_config(tutorial(more, thing_classes=THINGS, stuff_classes=STUFF))
    assert "gt_segments" in DATASETS.build(cfg.train_dataloader.dataset)[0]["data_samples"]
