from unittest.mock import patch

import torch

from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.lean import make_lean
from tests.support import SIZE, relative_error, small_model, striped_samples


def test_a_lean_model_trains_and_predicts_as_the_plain_one():
    with patch("mmkmax.models.detectors.kmax_deeplab.make_lean"):
        plain = small_model()
    lean, results = small_model(), []
    assert sum(type(a) is not type(b) for a, b in zip(plain.modules(), lean.modules())) > 50
    for model in (plain, lean):
        torch.manual_seed(0)
        inputs = torch.randn(2, 3, *SIZE)
        loss = model.parse_losses(model(inputs, striped_samples(2), mode="loss"))[0]
        gradients = torch.cat(
            [one.flatten() for one in torch.autograd.grad(loss, [*model.parameters()])]
        )
        results.append([loss, gradients, *model.eval()(inputs)])
    assert all(relative_error(*pair) < 1e-4 for pair in zip(*results))


def test_a_users_subclass_keeps_its_own_forward():
    class Mine(ConvNorm):
        pass

    module = Mine(2, 2)
    make_lean(module)
    assert type(module) is Mine


def test_a_compiled_norm_and_gelu_keep_their_gradients():
    make_lean(layer := ConvNorm(4, 4, gelu=True))
    x = torch.randn(2, 4, 5, 5, requires_grad=True)
    expected, found = (
        torch.autograd.grad(form(x).square().sum(), [x, *layer.parameters()])
        for form in (layer, torch.compile(layer, backend="aot_eager"))
    )
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)
