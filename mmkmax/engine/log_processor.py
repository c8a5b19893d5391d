"""Shorter progress lines."""

import re
from typing import Any

from mmengine.registry import LOG_PROCESSORS
from mmengine.runner import LogProcessor


@LOG_PROCESSORS.register_module()
class BriefLogProcessor(LogProcessor):
    """Leaves each layer's losses out of the printed line. The back ends still get them."""

    def get_log_after_iter(self, *args: Any, **kwargs: Any) -> tuple[dict[str, Any], str]:
        values, line = super().get_log_after_iter(*args, **kwargs)
        return values, re.sub(r"  (\w+\.)?d\d+\.loss\w*: \S+", "", line)
