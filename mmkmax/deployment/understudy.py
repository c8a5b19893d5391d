"""Speed for a model that its owner may still load, move, hook or export."""

from itertools import chain
from typing import Any

from mmkmax.deployment.optimization import optimize_for_inference

_SETTINGS = "merger", "test_cfg", "data_preprocessor"


class Understudy:
    """An optimised copy, which is made again whenever the model's weights have changed."""

    def __init__(self) -> None:
        self._copy: Any = None
        self._state: list[Any] = []

    def of(self, model: Any) -> Any:
        """The model itself if it is optimised already, or if a hook would miss its calls."""
        modules = list(model.modules())
        if getattr(model, "runtime", None) or any(
            one.training or one._forward_hooks or one._forward_pre_hooks for one in modules
        ):
            return model
        tensors = chain(model.parameters(), model.buffers())
        state = [
            *modules,
            *((one.data_ptr(), one.is_inference() or one._version) for one in tensors),
        ]
        if state != self._state:
            self._copy, self._state = optimize_for_inference(model), state
        for name in _SETTINGS:
            if hasattr(model, name):
                setattr(self._copy, name, getattr(model, name))
        return self._copy
