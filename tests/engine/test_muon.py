import copy

import pytest
import torch
from torch import nn

from mmkmax.engine.muon import Muon, orthogonalized
from tests.support import relative_error


def network():
    torch.manual_seed(0)
    layers = nn.Conv2d(8, 16, 3), nn.BatchNorm2d(16), nn.Conv2d(16, 32, 1), nn.Conv2d(32, 2, 1)
    return nn.Sequential(*layers).to(memory_format=torch.channels_last)


def step(model, optimizer, scaler=None, factor=1.0):
    optimizer.zero_grad()
    image = torch.randn(2, 8, 9, 9, generator=torch.Generator().manual_seed(0))
    loss = model(image).square().mean() * factor
    scaler = scaler or torch.amp.GradScaler("cpu", enabled=False)
    scaler.scale(loss).backward()
    scaler.step(optimizer), scaler.update()


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="PyTorch has had it since 2.9")
@pytest.mark.parametrize("shape", [(32, 96), (96, 32)])
def test_a_matrix_takes_the_steps_of_pytorchs_own_muon(shape):
    torch.manual_seed(0)
    ours, theirs = (nn.Parameter(torch.full(shape, 0.1)) for _ in range(2))
    shared = dict(lr=0.1, momentum=0.9, weight_decay=0.5)
    optimizers = (
        Muon([ours], step_size=0.2, **shared),
        torch.optim.Muon([theirs], adjust_lr_fn="match_rms_adamw", **shared),
    )
    for gradient in torch.randn(3, *shape):
        ours.grad, theirs.grad = gradient.clone(), gradient.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert relative_error(ours - 0.1, theirs - 0.1) < 0.03  # theirs is in bfloat16


def test_a_kernel_steps_as_its_matrix_does_and_the_rest_as_in_adamw():
    start, ours, theirs = network(), network(), network()
    step(ours, Muon(ours.parameters(), lr=0.1, weight_decay=0, fused=True))
    step(theirs, torch.optim.AdamW(theirs.parameters(), lr=0.1, weight_decay=0))
    for own, other in zip(ours[1::2].parameters(), theirs[1::2].parameters()):
        torch.testing.assert_close(own, other)
    expected = orthogonalized(ours[0].weight.grad.flatten(1)[None])[0] * 0.03 * 72**0.5
    assert relative_error((start[0].weight - ours[0].weight).flatten(1), expected) < 1e-3


@pytest.mark.parametrize("scale", [0, 1e-4, 1e4])
def test_a_gradient_of_low_rank_gives_a_bounded_step(scale):
    torch.manual_seed(0)
    gradient = scale * torch.randn(1, 256, 1) @ torch.randn(1, 1, 2304)
    assert torch.linalg.matrix_norm(orthogonalized(gradient), 2) < 1.3


def test_it_resumes_and_takes_a_gradient_scaler():
    plain, scaled = network(), network()
    first, second = (Muon(one.parameters(), lr=0.1, fused=True) for one in (plain, scaled))
    scaler = torch.amp.GradScaler("cpu")
    step(plain, first), step(scaled, second, scaler)
    step(scaled, second, scaler, float("inf"))  # which must be skipped
    resumed = Muon(scaled.parameters(), fused=True)
    resumed.load_state_dict(copy.deepcopy(second.state_dict()))
    step(plain, first), step(scaled, resumed, scaler)
    for own, other in zip(scaled.parameters(), plain.parameters()):
        torch.testing.assert_close(own, other)
