"""The log's `eta`, on simulated runs whose true length is known."""

from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from mmengine.logging import MessageHub
from torch import nn

from mmkmax.engine.eta import EtaHook, Step
from mmkmax.files.caches import Use

STEP, MAKING, BATCH = 0.5, 1.2, 6


def etas_and_truths(images, steps, variants=1, processes=1, cached=0, room=1e6):
    """The first `cached` images are there from an earlier run. The cache holds `room` arrays."""
    random, hook, hub = np.random.default_rng(0), EtaHook(), MessageHub("eta")
    loader = SimpleNamespace(dataset=SimpleNamespace(dataset=range(images)))
    runner = SimpleNamespace(train_dataloader=loader, model=nn.Identity(), train_loop=None)
    runner.message_hub, runner.max_iters = hub, steps
    order = [random.permutation(images) for _ in range(steps * processes * BATCH // images + 1)]
    order = np.concatenate(order)[: steps * processes * BATCH].reshape(steps, processes, BATCH)
    made, etas, times = set(), [], []

    def use(image):
        key = f"{image} {random.integers(variants)}"
        seconds = 0 if image < cached or key in made else MAKING
        if len(made) < room:
            made.add(key)
        return Use(key, seconds, 1 / room, variants)

    hook.before_train(runner)
    for runner.iter, batches in enumerate(order):
        uses = [[*map(use, batch)] for batch in batches]
        own, *others = (Step(some, sum(one.seconds for one in some)) for some in uses)
        times.append(STEP + max(one.seconds for one in (own, *others)))
        hub.update_scalars({"train/time": times[-1], "train/data_time": own.seconds})
        batch = dict(data_samples=[SimpleNamespace(cache_uses=own.uses)])
        gathered = [[one] for one in others]
        with patch("mmkmax.engine.eta.all_gather_object", lambda one, rest=gathered: [one, *rest]):
            hook.after_train_iter(runner, runner.iter, batch)
        etas.append(hub.get_info("eta"))
    return np.array(etas), sum(times) - np.cumsum(times)


@pytest.mark.parametrize(
    "run",
    [
        dict(images=400, steps=1000),
        dict(images=100, steps=1000, variants=8),
        dict(images=100, steps=1000, variants=8, processes=4),
        dict(images=400, steps=1000, cached=200),
        dict(images=400, steps=200, cached=400),
        dict(images=50_000, steps=200),
        dict(images=400, steps=300, room=20),
    ],
    ids=str,
)
def test_the_first_printed_eta_is_about_right_and_stays_so(run):
    etas, truths = etas_and_truths(**run)
    ratios = etas[49:-1:50] / truths[49:-1:50]
    assert ratios.min() > 0.8 and ratios.max() < 1.25
