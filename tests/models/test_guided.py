import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torchvision.models import mobilenet_v2

from mmkmax.errors import InputError
from mmkmax.models.guided import GuidedMerger, PixelClassLoss
from mmkmax.models.task_modules import Geometry, Targets
from tests.support import SIZE, build_model, named_classes, striped_samples

MOBILENET = "kmax-deeplab_mobilenet-v2_small"
IS_THING = torch.tensor([False, True])
LABELS = torch.tensor([[1, 1, 1, 1, 1, 0, 1, 1, 0, 1]])
OWNERS = torch.tensor([[0, 0, 2, 1, 1, 2, 2, 2, 2, 2]])


def merged(class_logits, certainty=9.0, **settings):
    masks = torch.cat([9.0 * F.one_hot(OWNERS), certainty * F.one_hot(LABELS)], 2).permute(2, 0, 1)
    merger = GuidedMerger(**dict(min_thing_area=0, min_stuff_area=0) | settings)
    logits = F.pad(torch.tensor(class_logits), (0, 0, 0, 2))
    return merger(logits, masks, IS_THING, Geometry(*[(1, 10)] * 3), True, True, True)


def groups(results):
    values = results["pred_panoptic_seg"].sem_seg.flatten().tolist()
    return "".join(
        "." if value == 2 else "abcdefg"[[*dict.fromkeys(values)].index(value)] for value in values
    )


def test_things_are_connected_parts_and_sure_queries_divide_them():
    thing, unsure = [0.0, 9.0, 0.0], [0.0, 0.0, 0.0]
    assert groups(merged([thing, unsure, thing])) == "aaaaabccbd"
    results = merged([thing, thing, unsure])
    assert groups(results) in ("aaabbcddce", "aabbbcddce")  # the pixel between goes to either
    assert torch.equal(results["pred_sem_seg"].sem_seg[0], LABELS)
    assert results["pred_instances"].masks.sum((1, 2)).sort()[0].tolist() == [1, 2, 2, 3]


def test_small_and_doubtful_segments_are_void():
    unsure = [[0.0] * 3] * 3
    assert groups(merged(unsure, min_thing_area=2)) == "aaaaabccb."
    results = merged(unsure, certainty=1.0, thing_threshold=0.75)
    assert groups(results) == ".....b..b."
    assert results["pred_segments_info"].scores.tolist() == pytest.approx([1 / (1 + np.e**-1)])


def test_the_pixel_loss_is_cross_entropy_and_dice_over_labelled_pixels():
    logits, ids = torch.randn(2, 3, 4, 5), torch.randint(3, (2, 4, 5))
    targets = Targets(ids, torch.tensor([[-1, 0, 2]] * 2))
    labels = targets.semantic().view_as(ids)
    entropy = F.cross_entropy(logits, labels, ignore_index=-1)
    masks = logits.softmax(1) * (ids > 0)[:, None]
    dice = [
        2 * masks[:, c][labels == c].sum() / (masks[:, c].sum() + (labels == c).sum() + 1)
        for c in (0, 2)
    ]
    found = PixelClassLoss(1.0, area_exponent=0, class_exponent=0)(logits, targets)
    torch.testing.assert_close(found, entropy + 1 - sum(dice) / 2)
    assert PixelClassLoss()(logits, Targets(0 * ids, targets.labels)) == 0


def test_the_recipe_loads_torchvisions_file_and_trains_all_but_its_frozen_blocks():
    reference = mobilenet_v2().eval()
    torch.save(reference.state_dict(), "imagenet.pth")
    options = {"model.backbone.init_cfg.checkpoint": "imagenet.pth"}
    model = build_model(MOBILENET, options | {"model.classes": named_classes(*"abc", things="b")})
    model.init_weights()
    inputs = torch.randn(2, 3, *SIZE)
    torch.testing.assert_close(model.eval().backbone(inputs)[-1], reference.features[:18](inputs))

    model.parse_losses(model.train()(inputs, striped_samples(2), mode="loss"))[0].backward()
    for name, parameter in model.named_parameters():
        assert (parameter.grad is None) == name.startswith(
            tuple(f"backbone.features.{n}." for n in range(4))
        )
    assert not model.backbone.features[0][1].running_mean.any()


def test_the_head_needs_its_merger():
    with pytest.raises(InputError, match="each need the other"):
        build_model(MOBILENET, {"model.merger.type": "MaskWiseMerger"})
