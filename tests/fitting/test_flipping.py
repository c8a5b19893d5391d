"""`new-config --view`, and left and right classes from the config to the training samples."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from mmengine.registry import DATASETS, init_default_scope

from mmkmax.apis import KMaXInferencer, evaluate_model, load_config, load_model
from mmkmax.configuration.pipelines import trained_flips
from mmkmax.datasets.data_folder import Split
from mmkmax.errors import InputError
from mmkmax.files.images import write_image
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.fitting.writer import write_config
from mmkmax.predictors import augmented
from mmkmax.structures import ClassList, Segments
from tests.support import SMALL, named_classes, run, segments

SEEDED, SEMANTIC = "kmax-deeplab_mobilenet-v2_small", "kmax-deeplab_small_semantic"
FCN = "mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py"
MASK2FORMER = "mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco-panoptic.py"
BOTH = ["horizontal", "vertical"]


def write_face(names=("left_eye", "right_eye", "mouth")):
    ids = np.kron([[1, 2], [3, 3]], np.ones((8, 8), int))
    write_image(Path("data/train_images/a.png"), np.dstack([60 * ids] * 3).astype(np.uint8))
    classes = ClassList.from_entries(named_classes(*names, things=names), "")
    writer = PanopticWriter(Path("data/train.json"), classes)
    writer.write_json([writer.write_mask(1, "a.png", "a", segments(ids, [0, 1, 2]))])
    return Split.in_folder(Path("data"), "train")


def written(base, view, split, options=None, out="mine.py"):
    choices = write_config(base, split, split, Path(out), options=options, view=view)
    return load_config(out), {key: (value, reason) for key, value, reason in choices}


def flipped_faces(cfg):
    """Each sample's labels, with only the loaders and the flip left in the pipeline."""
    dataset = cfg.train_dataloader.dataset
    kept = "Load", "SegmentsTo", "Flip", "Transpose", "Pack", "RandomChoice"
    dataset.pipeline = [step for step in dataset.pipeline if any(w in step["type"] for w in kept)]
    init_default_scope(cfg.default_scope)
    dataset = DATASETS.build(dataset)
    np.random.seed(0)
    for _ in range(50):
        sample = dataset[0]["data_samples"]
        if "gt_instances" in sample:
            things = sample.gt_instances
            yield np.tensordot(things.labels.numpy(), things.masks.masks, 1)
        elif "gt_segments" in sample:
            yield Segments.unpack(sample.gt_segments).semantic(-1)
        else:
            yield sample.gt_sem_seg.data[0].numpy()


def poses(cfg):
    """How often the face is turned, in each sample. A mirrored one would match no turn."""
    face = np.array([[0, 1], [2, 2]])
    turns = [np.rot90(face, count).tolist() for count in range(4)]
    return {turns.index(labels[::8, ::8].tolist()) for labels in flipped_faces(cfg)}


@pytest.mark.parametrize("base", [SEEDED, SEMANTIC, FCN, MASK2FORMER])
def test_the_left_eye_stays_on_its_side_of_the_face(base):
    split = write_face()
    cfg, said = written(base, None, split)
    assert trained_flips(cfg) == ["horizontal"] and poses(cfg) == {0}
    assert said.keys() == {"view", "left and right"}
    cfg, said = written(base, "overhead", split)
    assert trained_flips(cfg) == BOTH
    assert poses(cfg) == {0, 1, 2, 3}
    assert said["transpose"][0] == 0.5
    assert cfg.model.get("flips") == (BOTH if base == SEEDED else None)


def test_a_stock_flip_swaps_inside_a_wrapper_and_only_once():
    split = write_face()
    cfg, _ = written(SMALL, None, split)
    flips = [[dict(type="RandomFlip", prob=0.9, direction=way)] for way in (*BOTH, "diagonal")]
    cfg.train_dataloader.dataset.pipeline[4] = dict(type="RandomChoice", transforms=flips)
    assert poses(cfg) == {0, 2}
    cfg.train_dataloader.dataset.pipeline[2] = dict(type="mmseg.RandomRotFlip")
    with pytest.raises(InputError, match="cannot swap"):
        poses(cfg)
    cfg, _ = written(FCN, None, split)
    (flip,) = (step for step in cfg.train_dataloader.dataset.pipeline if "Flip" in step.type)
    flip.swap_seg_labels = [(0, 1)]
    assert poses(cfg) == {0}


@pytest.mark.parametrize("base", [SEEDED, SEMANTIC])
@pytest.mark.parametrize("view", [None, "overhead"])
def test_a_side_with_no_partner_is_not_mirrored_unless_asked(base, view):
    split = write_face(("turn left", "stop", "go"))
    cfg, said = written(base, view, split)
    assert trained_flips(cfg) == [] and poses(cfg) == {0} and "'turn left'" in said["flips"][1]
    assert trained_flips(written(base, view, split, dict(flips="horizontal"))[0]) == ["horizontal"]


def test_a_base_keeps_its_turns_unless_the_view_is_upright():
    split = write_face()
    written(SMALL, "overhead", split, out="first.py")
    assert poses(written("first.py", None, split)[0]) == {0, 1, 2, 3}
    assert poses(written("first.py", "upright", split)[0]) == {0}


def test_the_command_mentions_the_option_and_the_pairs(capsys):
    write_face()
    command = "new-config", "--base", SEEDED, "--data", "data", "--out", "mine.py"
    assert run(*command) == 0
    said = capsys.readouterr().out
    assert "`--view overhead`" in said and "left_eye / right_eye" in said
    assert run(*command, "--view", "overhead", "--cfg-options", "model.flips=[]") == 0
    cfg = load_config("mine.py")
    assert trained_flips(cfg) == BOTH and cfg.model.flips == []


@pytest.mark.parametrize("base", [SMALL, SEMANTIC])
def test_augmentation_knows_the_pairs_in_test_and_predict(base):
    split = write_face()
    cfg, _ = written(base, None, split, dict(size=(33, 33)))
    meta = dict(dataset_meta=dict(classes=("left_eye", "right_eye", "mouth")))
    torch.save(dict(meta=meta, state_dict=load_model(cfg).state_dict()), "a.pth")
    options = dict(tta=dict(scales=[1]), optimize=True)
    with patch("mmkmax.predictors.composition.augmented", wraps=augmented) as spy:
        evaluate_model(cfg, "a.pth", **options)
        evaluate_model(cfg, "a.pth", datasets=dict(other=cfg), **options)
        KMaXInferencer(cfg, "a.pth", **options)(split.images)
    assert [call.args[3].partners for call in spy.call_args_list] == [(1, 0, 2)] * 3
