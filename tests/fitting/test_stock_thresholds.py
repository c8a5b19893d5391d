"""`fit-thresholds` on MMDetection's models, whose networks are made to give known answers."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from mmdet.models import Mask2FormerHead, PanopticFPNHead, StandardRoIHead
from mmengine.structures import InstanceData

from mmkmax.apis import load_config, load_model
from mmkmax.fitting.writer import write_config
from mmkmax.structures import Segments
from tests.support import load_json, run

MASK_RCNN = "mmdet::mask_rcnn/mask-rcnn_r50_fpn_1x_coco.py"
PANOPTIC_FPN = "mmdet::panoptic_fpn/panoptic-fpn_r50_fpn_1x_coco.py"
MASK2FORMER = "mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco-panoptic.py"
THINGS, CLASSES = 3, 6
RIGHT, WRONG = 0.35, 0.25  # the scores, both under every model's own threshold


def answers(sample):
    """The true segments' masks, labels and scores, and those of a false thing in a corner."""
    truth = Segments.unpack(sample.gt_segments)
    masks = truth.ids == np.arange(1, len(truth) + 2)[:, None, None]
    masks[-1, :12, :12] = True
    scores = [RIGHT] * len(truth) + [WRONG]
    return torch.tensor(masks), torch.tensor([*truth.labels, 0]), torch.tensor(scores)


def instances(head, maps, proposals, samples, rescale):
    masks, labels, scores = answers(samples[0])
    found = InstanceData(masks=masks, labels=labels, scores=scores)
    found.bboxes = torch.zeros(len(found), 4)
    return [found[(labels < THINGS) & (scores > head.test_cfg.score_thr)]]


def queries(head, maps, samples):
    masks, labels, scores = answers(samples[0])
    masks[:-1] &= ~masks[-1]
    others = (1 - scores[:, None]) / CLASSES
    shares = torch.where(F.one_hot(labels, CLASSES + 1).bool(), scores[:, None], others)
    return shares.log()[None], F.interpolate(20.0 * masks[None] - 10, samples[0].img_shape)


@pytest.fixture
def stock(project, monkeypatch):
    def stuff(head, maps, metas, rescale):
        return [torch.zeros(CLASSES - THINGS + 1, *metas[0]["ori_shape"])]

    monkeypatch.setattr(StandardRoIHead, "predict", instances)
    monkeypatch.setattr(PanopticFPNHead, "predict", stuff)
    monkeypatch.setattr(Mask2FormerHead, "predict", queries)

    def write(base):
        options = dict(size=(65, 97))
        write_config(base, project.data, project.data, Path("stock.py"), options=options)
        cfg = load_config("stock.py", {"test_dataloader.num_workers": 0})
        cfg.test_dataloader.persistent_workers = False
        cfg.model.test_cfg.max_per_image = 10  # there are few queries
        cfg.model.backbone.update(base_channels=4, stem_channels=4)
        (cfg.model.get("neck") or cfg.model.panoptic_head).in_channels = [16, 32, 64, 128]
        cfg.dump("stock.py")
        torch.save(dict(state_dict=load_model(cfg).state_dict()), "stock.pth")
        return "stock.py", "stock.pth"

    return write


@pytest.mark.parametrize(
    ("base", "key", "figure"),
    [
        (MASK_RCNN, "test_evaluator.instance_score", "PQ_th"),
        (PANOPTIC_FPN, "model.test_cfg.rcnn.score_thr", "PQ"),
        (MASK2FORMER, "model.test_cfg.object_mask_thr", "PQ"),
    ],
    ids=["mask_rcnn", "panoptic_fpn", "mask2former"],
)
def test_the_fitted_thresholds_give_the_promised_score(stock, capsys, base, key, figure):
    model = stock(base)
    assert run("fit-thresholds", *model) == 0
    said = capsys.readouterr().out
    scored = re.search(rf"^{figure} on 5 .*: ([\d.]+) now, ([\d.]+) fitted", said, re.MULTILINE)
    before, after = map(float, scored.groups())
    options = re.search("--cfg-options.*", said)[0].split()
    assert f"{key}=0.3" in options and after > before + 20
    for given, promised in (([], before), (options, after)):
        assert run("test", *model, "--work-dir", "out", *given) == 0
        assert load_json("out/metrics.json")[figure] == pytest.approx(promised, abs=0.05)


def test_an_instance_model_needs_our_metric(stock, capsys):
    model = stock(MASK_RCNN)
    other = "test_evaluator.type=CocoPanopticSubmission"
    assert run("fit-thresholds", *model, "--cfg-options", other) != 0
    assert "`test_evaluator` must be that metric alone" in capsys.readouterr().err
