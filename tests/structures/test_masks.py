import copy
import pickle

import pytest
import torch
from mmengine.structures import InstanceData

from mmkmax.structures import masks as module

LAYERS, NUMBERS = torch.tensor([[[1, 2, 0]], [[2, 0, 0]]]), torch.tensor([2, 1, 3])
EXPECTED = torch.tensor([[[1, 1, 0]], [[1, 0, 0]], [[0, 0, 0]]]).bool()


@pytest.fixture
def masks(monkeypatch):
    monkeypatch.setattr(module, "_MOST_DENSE_BYTES", 0)
    return module.masks_of(LAYERS, NUMBERS)


def test_large_masks_are_not_made_to_be_stored_or_gone_through(masks):
    assert len(InstanceData(masks=masks, labels=NUMBERS).to_dict()["masks"]) == 3
    assert (masks.shape, masks.dtype) == (EXPECTED.shape, torch.bool)
    assert torch.equal(torch.stack([*module.each_mask(masks)]), EXPECTED)
    assert "dense" not in vars(masks)


@pytest.mark.parametrize(
    "use",
    [
        lambda masks: masks.sum((1, 2)),
        lambda masks: torch.from_numpy(masks.cpu().numpy()),
        lambda masks: torch.cat([masks, masks]),
        lambda masks: InstanceData(masks=masks)[NUMBERS > 1].masks,
        lambda masks: pickle.loads(pickle.dumps(masks)),
        copy.deepcopy,
    ],
)
def test_any_other_use_sees_a_plain_tensor(masks, use):
    assert torch.equal(use(masks), use(EXPECTED))


def test_a_change_is_kept(masks):
    masks[0][0, 2] = True
    assert next(module.each_mask(masks)).all()
