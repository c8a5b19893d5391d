"""With a clock that only the model's steps move."""

import os
from pathlib import Path

import pytest
import torch
from mmengine.config import Config
from mmengine.evaluator import BaseMetric
from mmengine.hooks import Hook
from mmengine.model import BaseModel
from mmengine.registry import DATASETS, HOOKS, METRICS, MODELS

from mmkmax.apis import train_model
from mmkmax.engine import runner
from mmkmax.errors import InputError
from mmkmax.files.checkpoints import TIME_KEY, read_checkpoint
from tests.engine.test_distributed import environment
from tests.forks import CONTEXT, exit_status


class World:
    def __init__(self):
        self.now, self.rates, self.epochs, self.validations = 0.0, [], {}, 0
        self.step, self.val_step, self.stops_at = lambda now: 1.0, 0.2, None
        self.saving, self.slow_start, self.ends = 0.0, 0.0, []

    def rate(self, seconds):
        return min(self.rates, key=lambda pair: abs(pair[0] - seconds))[1]


WORLD = World()


@MODELS.register_module()
class TickingModel(BaseModel):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(1, 1)

    def forward(self, x, mode):
        WORLD.now += WORLD.step(WORLD.now) if mode == "loss" else WORLD.val_step
        return dict(loss=self.layer(torch.stack(x)).sum()) if mode == "loss" else [{}]


@DATASETS.register_module()
class TickingData(torch.utils.data.Dataset):
    def __len__(self):
        return 20

    def __getitem__(self, index):
        return dict(x=torch.ones(1))


@METRICS.register_module()
class TickingMetric(BaseMetric):
    default_prefix = ""

    def process(self, *_):
        WORLD.now += WORLD.slow_start * (len(self.results) < 2)
        self.results.append(1)

    def compute_metrics(self, results):
        WORLD.validations += 1
        assert len(results) == 20
        return dict(acc=1.0)


@HOOKS.register_module()
class TickingWatch(Hook):
    priority = "BELOW_NORMAL"  # as the logger's

    def before_train_iter(self, runner, **_):
        if WORLD.stops_at and WORLD.now > WORLD.stops_at:
            raise KeyboardInterrupt
        WORLD.rates.append((WORLD.now, runner.optim_wrapper.optimizer.param_groups[0]["lr"]))

    def after_train_iter(self, runner, **_):
        WORLD.ends.append(WORLD.now + runner.message_hub.get_info("eta"))

    def before_save_checkpoint(self, runner, checkpoint):
        WORLD.now += WORLD.saving

    def before_train_epoch(self, runner):
        WORLD.epochs[runner.epoch] = WORLD.now


@pytest.fixture
def world(monkeypatch):
    WORLD.__init__()
    monkeypatch.setattr(runner, "monotonic", lambda: WORLD.now)
    return WORLD


BY_EPOCH = dict(
    train_cfg=dict(type="EpochBasedTrainLoop", max_epochs=12, val_interval=1),
    param_scheduler=[
        dict(type="LinearLR", start_factor=0.001, by_epoch=False, begin=0, end=500),
        dict(type="MultiStepLR", end=12, milestones=[8, 11], gamma=0.1),
    ],
    default_hooks=dict(checkpoint=dict(type="CheckpointHook", interval=1)),
)
BY_STEP = dict(
    train_cfg=dict(type="IterBasedTrainLoop", max_iters=4000, val_interval=1000),
    param_scheduler=[
        dict(type="LinearLR", start_factor=0.001, by_epoch=False, end=10),
        dict(type="PolyLR", begin=10, end=4000, by_epoch=False),
        dict(type="CosineAnnealingMomentum", eta_min=0.5, by_epoch=False),
    ],
    default_hooks=dict(checkpoint=dict(type="CheckpointHook", by_epoch=False, interval=1000)),
)
OURS = dict(
    BY_STEP,
    train_cfg=dict(type="ResumableTrainLoop", max_iters=100, val_interval=50),
    param_scheduler=dict(type="WarmupPolyLR", warmup=5, power=1, by_epoch=False),
)


def config(schedule, accumulation=1):
    loader = dict(dataset=dict(type="TickingData"), sampler=dict(type="DefaultSampler"))
    optimizer = dict(type="AdamW", lr=1.0)
    settings = dict(
        model=dict(type="TickingModel"),
        train_dataloader=loader,
        val_dataloader=loader,
        val_cfg={},
        val_evaluator=dict(type="TickingMetric"),
        optim_wrapper=dict(optimizer=optimizer, accumulative_counts=accumulation),
        custom_hooks=[dict(type="TickingWatch")],
    )
    return Config(settings | schedule)


def test_an_epoch_schedule_keeps_its_shape(world):
    last = train_model(config(BY_EPOCH), "run", minutes=5)
    assert world.now == pytest.approx(300, abs=2)
    assert [world.rate(at) for at in (0, 30, 180, 230, 290)] == pytest.approx(
        [0.001, 1, 1, 0.1, 0.01]
    )
    assert world.epochs[6] == pytest.approx(150, abs=10) and max(world.epochs) == 11
    assert 2 <= world.validations <= 7  # of 4 seconds each, in a tenth of the run
    assert read_checkpoint(last)["meta"]["iter"] == len(world.rates)
    assert len(list(Path("run").glob("iter_*.pth"))) == 8


@pytest.mark.parametrize(("schedule", "accumulation"), [(BY_STEP, 1), (OURS, 3)])
def test_the_run_ends_on_time_under_a_changing_load(world, schedule, accumulation):
    world.step, world.val_step = lambda now: 0.5 if now < 100 else 3.0, 3.0
    train_model(config(schedule, accumulation), "run", minutes=5)
    assert world.now == pytest.approx(300, rel=0.03) and world.validations == 1
    assert world.rate(6) < 0.7 < world.rate(30) and world.rates[-1][1] < 0.05
    assert len(world.rates) % accumulation == 0
    assert world.ends[0] == pytest.approx(300, rel=0.03)


def test_a_validation_that_starts_slowly_does_not_end_the_run_early(world):
    world.val_step, world.slow_start = 1.5, 3.0
    train_model(config(BY_STEP), "run", minutes=5)
    assert world.now == pytest.approx(300, rel=0.03) and world.validations == 1


def test_slow_checkpoints_become_fewer(world):
    world.saving = 10.0
    train_model(config(BY_EPOCH), "run", minutes=5)
    assert world.now == pytest.approx(300, abs=2)
    assert len(list(Path("run").glob("iter_*.pth"))) == 3


def test_a_validation_that_would_eat_the_budget_is_left_out(world):
    world.val_step = 5.0
    assert train_model(config(OURS), "run", minutes=2)
    assert world.now == pytest.approx(120, abs=2) and world.validations == 0


@pytest.mark.parametrize("again", [None, 4])
def test_resuming_counts_the_time_spent(world, again):
    world.stops_at = 140
    with pytest.raises(KeyboardInterrupt):
        train_model(config(BY_STEP), "run", minutes=4)
    saved = max(Path("run").glob("iter_*.pth"), key=lambda path: int(path.stem[5:]))
    spent = read_checkpoint(saved)["meta"][TIME_KEY]["seconds"]
    rate, world.stops_at, world.now, world.rates = world.rate(spent), None, 1000.0, []
    last = train_model(config(BY_STEP), "run", resume=True, minutes=again)
    assert spent == pytest.approx(120, abs=8)
    assert spent + world.now - 1000 == pytest.approx(240, abs=2)
    assert world.rates[0][1] == pytest.approx(rate, abs=0.02)

    world.rates = []
    assert train_model(config(BY_STEP), "run", resume=True) == last and not world.rates


def _train_at_own_pace(rank, variables):
    own = dict(RANK=rank, LOCAL_RANK=rank, WORLD_SIZE=2, MASTER_PORT=variables["PORT"])
    os.environ.update(variables, MASTER_ADDR="127.0.0.1", **{k: str(v) for k, v in own.items()})
    runner.monotonic, WORLD.step = lambda: WORLD.now, lambda now: 1.0 + 2 * rank
    train_model(config(BY_EPOCH | dict(launcher="pytorch")), "run", minutes=1)
    Path(f"rates_{rank}").write_text(str([rate for _, rate in WORLD.rates]))


def test_processes_with_unlike_clocks_agree():
    variables = environment()
    ranks = [CONTEXT.Process(target=_train_at_own_pace, args=(n, variables)) for n in (0, 1)]
    for rank in ranks:
        rank.start()
    assert [*map(exit_status, ranks)] == [0, 0]
    first, second = (Path(f"rates_{rank}").read_text() for rank in (0, 1))
    assert first == second and 50 < first.count(",") < 60


def test_what_cannot_be_stretched_is_refused(world):
    plateau = dict(BY_EPOCH, param_scheduler=dict(type="ReduceOnPlateauLR"))
    with pytest.raises(InputError, match="ReduceOnPlateauLR"):
        train_model(config(plateau), "run", minutes=1)
    for minutes in (0, -1, float("nan")):
        with pytest.raises(InputError, match="above 0"):
            train_model(config(OURS), "run", minutes=minutes)
