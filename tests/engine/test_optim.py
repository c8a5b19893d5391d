import pytest
import torch
from mmengine.optim import build_optim_wrapper

from mmkmax.apis import load_config
from mmkmax.engine import AutoAmpOptimWrapper, WarmupPolyLR
from tests.support import R50, small_model


def test_only_kernels_decay_and_the_backbone_is_slower():
    model = small_model()
    groups = build_optim_wrapper(model, load_config(R50).optim_wrapper).optimizer.param_groups
    group_of = {parameter: group for group in groups for parameter in group["params"]}
    for name, parameter in model.named_parameters():
        assert group_of[parameter]["weight_decay"] == (0.05 if parameter.dim() == 4 else 0), name
        assert group_of[parameter]["lr"] == (5e-5 if name.startswith("backbone") else 5e-4), name


def schedule(end, rate=2.0):
    optimizer = torch.optim.SGD([torch.zeros(1, requires_grad=True)], lr=rate)
    return optimizer, WarmupPolyLR(optimizer, warmup=4, end=end)


def test_the_decay_counts_steps_from_0_and_follows_a_new_config():
    (optimizer, scheduler), rates = schedule(10), []
    for _ in range(10):
        rates.append(optimizer.param_groups[0]["lr"])
        optimizer.step(), scheduler.step()
    assert rates == pytest.approx(
        [0.5, 1, 1.5, 2, *(2 * (1 - step / 10) ** 0.9 for step in range(4, 10))]
    )

    optimizer, longer = schedule(20, rate=3.0)
    longer.load_state_dict(scheduler.state_dict())
    assert optimizer.param_groups[0]["lr"] == pytest.approx(3 * 0.5**0.9)


@pytest.mark.parametrize("is_fast", [False, True])
def test_bfloat16_is_chosen_only_where_the_hardware_has_it(is_fast, monkeypatch):
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: is_fast)
    layer = torch.nn.Linear(2, 2)
    with AutoAmpOptimWrapper(torch.optim.SGD(layer.parameters())).optim_context(layer):
        assert (layer(torch.ones(2)).dtype == torch.bfloat16) == is_fast


def test_sgd_may_take_the_place_of_a_tf_configs_optimiser():
    options = {"optim_wrapper.optimizer": dict(type="SGD", momentum=0.9)}
    wrapper = build_optim_wrapper(small_model(), load_config(f"{R50}_tf", options).optim_wrapper)
    assert type(wrapper.optimizer) is torch.optim.SGD
