"""Building the runner that a config asks for, and starting it."""

from collections.abc import Callable
from typing import Any

from mmengine.config import Config
from mmengine.hooks import EMAHook
from mmengine.model import BaseModel
from mmengine.registry import RUNNERS
from mmengine.runner import Runner

from mmkmax.compat.devices import default_device, running_on
from mmkmax.engine.runner import KMaXRunner
from mmkmax.errors import InputError

# Settings that MMEngine's runner would pass over, with what to set instead.
_UNUSED = dict(
    strategy="`--launcher`; there is no DeepSpeed, FSDP or ColossalAI",
    fp16="`--amp`",
    resume_from="`--resume`",
    runner="`train_cfg`",
    evaluation="`train_cfg.val_interval`",
    lr_config="`param_scheduler`",
    optimizer_config="`optim_wrapper`",
    checkpoint_config="`default_hooks.checkpoint`",
    log_config="`default_hooks.logger`",
)


def build_runner(cfg: Config, device: str | None = None) -> KMaXRunner:
    """Build the config's runner, and refuse settings that it would pass over.

    Args:
        cfg: The whole config.
        device: Where the model goes; by default the best that there is.
    """
    device = device or default_device()
    if cfg.get("launcher", "none") != "none" and ":" in device:
        raise InputError(
            f"a launcher gives each process its own card, so the device cannot be {device}; "
            "choose the cards with CUDA_VISIBLE_DEVICES"
        )
    for key, instead in _UNUSED.items():
        if cfg.get(key):
            raise InputError(f"{cfg.filename}: `{key}` is not supported; use {instead}")
    name = cfg.get("runner_type") or KMaXRunner
    kind = RUNNERS.get(name) if isinstance(name, str) else name
    kind = KMaXRunner if kind is Runner else kind
    if not (isinstance(kind, type) and issubclass(kind, KMaXRunner)):
        raise InputError(
            f"{cfg.filename}: the `runner_type` {name!r} is not KMaXRunner or a registered subclass"
        )
    with running_on(device):
        return kind.from_cfg(cfg)


def run_test(runner: Runner, tune: Callable[[BaseModel], BaseModel]) -> dict[str, Any]:
    """Load the runner's checkpoint, test it, and return the metrics.

    Args:
        runner: One whose config names the checkpoint.
        tune: Gives the model to test from the loaded one, such as an optimised copy.
    """
    # A checkpoint's weights are the averaged ones already.
    runner.hooks[:] = [hook for hook in runner.hooks if not isinstance(hook, EMAHook)]
    runner.load_or_resume()
    model = getattr(runner.model, "module", runner.model)
    if (tuned := tune(model)) is not model:
        runner.model = tuned
    return runner.test()
