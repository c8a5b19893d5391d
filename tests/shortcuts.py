"""Importing this spares each run three seconds, in which MMEngine only prepares its log."""

from functools import cache

import mmengine.config.config
import mmengine.runner.runner

mmengine.config.config.FormatCode = lambda text, **_: (text, False)
mmengine.runner.runner.collect_env = cache(mmengine.runner.runner.collect_env)
