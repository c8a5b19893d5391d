"""Importing this spares each run the seconds that MMEngine spends on its log and on garbage."""

from functools import cache
from types import SimpleNamespace

import mmengine.config.config
import mmengine.dataset.base_dataset
import mmengine.runner.runner

mmengine.config.config.FormatCode = lambda text, **_: (text, False)
mmengine.runner.runner.collect_env = cache(mmengine.runner.runner.collect_env)
mmengine.dataset.base_dataset.gc = SimpleNamespace(collect=lambda: 0)
