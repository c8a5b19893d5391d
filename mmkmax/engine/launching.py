"""Building the runner that a config asks for, and starting it."""

from collections.abc import Callable
from typing import Any

from mmengine.config import Config

from mmkmax.engine.runner import KMaXRunner


def build_runner(cfg: Config) -> Any:
    return KMaXRunner.from_cfg(cfg)


def run_test(runner: Any, tune: Callable[[Any], Any]) -> dict[str, Any]:
    """Test with the model that `tune` makes of the loaded one."""
    runner.load_or_resume()
    model = getattr(runner.model, "module", runner.model)
    if (tuned := tune(model)) is not model:
        runner.model = tuned
    return runner.test()
