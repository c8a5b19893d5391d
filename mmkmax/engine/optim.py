"""The paper's parameter groups and schedule."""

from typing import Any

from mmengine.optim import DefaultOptimWrapperConstructor
from mmengine.optim.scheduler.lr_scheduler import LRSchedulerMixin
from mmengine.optim.scheduler.param_scheduler import _ParamScheduler
from mmengine.registry import OPTIM_WRAPPER_CONSTRUCTORS, PARAM_SCHEDULERS
from torch import nn

from mmkmax.errors import InputError


@OPTIM_WRAPPER_CONSTRUCTORS.register_module()
class KMaXOptimWrapperConstructor(DefaultOptimWrapperConstructor):
    """Decays convolution and linear kernels only, and scales the rate by `backbone_lr_mult`.

    MMEngine's `custom_keys` cannot do both: a rule for the backbone also decays its norms.
    """

    def __init__(self, optim_wrapper_cfg: dict[str, Any], paramwise_cfg: Any = None) -> None:
        paramwise_cfg = {"backbone_lr_mult": 1.0, **(paramwise_cfg or {})}
        if len(paramwise_cfg) > 1:
            raise InputError(
                "`paramwise_cfg` takes only `backbone_lr_mult` here; for MMEngine's rules, set "
                '`optim_wrapper.constructor="DefaultOptimWrapperConstructor"`'
            )
        super().__init__(optim_wrapper_cfg, paramwise_cfg)

    def add_params(self, params: list[dict[str, Any]], module: nn.Module, **_: Any) -> None:
        kernels = {m.weight for m in module.modules() if isinstance(m, nn.Conv2d | nn.Linear)}
        groups: dict[tuple[bool, bool], list[nn.Parameter]] = {}
        for name, parameter in module.named_parameters():
            if parameter.requires_grad:
                is_kernel = parameter in kernels or name.endswith("in_proj_weight")
                groups.setdefault((name.startswith("backbone."), is_kernel), []).append(parameter)
        for (in_backbone, is_kernel), parameters in sorted(groups.items()):
            lr = self.base_lr * (self.paramwise_cfg["backbone_lr_mult"] if in_backbone else 1)
            decay = (self.base_wd or 0.0) if is_kernel else 0.0
            params.append(dict(params=parameters, lr=lr, weight_decay=decay))


@PARAM_SCHEDULERS.register_module()
class WarmupPolyLR(LRSchedulerMixin, _ParamScheduler):
    """Rises linearly for `warmup` steps, then is lr · (1 − step / end) ^ power.

    MMEngine's `PolyLR` would count its steps from the end of the warm-up. `end` defaults to the
    loop's `max_iters`.
    """

    def __init__(
        self, optimizer: Any, warmup: int, power: float = 0.9, by_epoch: bool = False, **kwargs: Any
    ) -> None:
        self.warmup, self.power = warmup, power
        super().__init__(optimizer, by_epoch=by_epoch, **kwargs)

    def _get_value(self) -> list[float]:
        step = self.last_step
        if step < self.warmup:
            return [base * (step + 1) / self.warmup for base in self.base_values]
        return [base * max(1 - step / self.end, 0) ** self.power for base in self.base_values]

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Resume at the saved step of today's config, so that its rate or length can change."""
        self.last_step = self._global_step = state_dict["_global_step"]
        for group, value in zip(self.optimizer.param_groups, self._get_value()):
            group["lr"] = value
