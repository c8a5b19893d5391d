"""The paper's parameter groups and schedule."""

import logging
from typing import Any

from mmengine.logging import print_log
from mmengine.optim import DefaultOptimWrapperConstructor
from mmengine.optim.scheduler.lr_scheduler import LRSchedulerMixin
from mmengine.optim.scheduler.param_scheduler import _ParamScheduler
from mmengine.registry import OPTIM_WRAPPER_CONSTRUCTORS, PARAM_SCHEDULERS
from torch import nn

from mmkmax.errors import InputError

_WITH_KERNELS = nn.Conv2d, nn.ConvTranspose2d, nn.Linear
_RULE_SETTINGS = "lr_mult", "decay_mult", "betas", "eps", "momentum"


@OPTIM_WRAPPER_CONSTRUCTORS.register_module()
class KMaXOptimWrapperConstructor(DefaultOptimWrapperConstructor):
    """Decays convolution and linear kernels only, and scales the rate by `backbone_lr_mult`.

    MMEngine's rules cannot do both: one for the backbone also decays its norms. `custom_keys` are
    MMEngine's: the longest key in a parameter's name overrules, in whatever it sets.
    """

    def __init__(self, optim_wrapper_cfg: dict[str, Any], paramwise_cfg: Any = None) -> None:
        paramwise_cfg = {"backbone_lr_mult": 1.0, "custom_keys": {}, **(paramwise_cfg or {})}
        if len(paramwise_cfg) > 2:
            raise InputError(
                "`paramwise_cfg` takes only `backbone_lr_mult` and `custom_keys` here; for the "
                'other rules, set `optim_wrapper.constructor="DefaultOptimWrapperConstructor"`'
            )
        super().__init__(optim_wrapper_cfg, paramwise_cfg)
        # A `ConfigDict` would turn the groups into its own kind, which `torch.compile` cannot read.
        self.optimizer_cfg: dict[str, Any] = dict(self.optimizer_cfg)
        # A config may put SGD in the place of a `_tf` base's AdamW, and so inherit its epsilon.
        if self.optimizer_cfg.get("type") == "SGD" and self.optimizer_cfg.pop("eps", None):
            print_log("SGD has no `eps`, so that setting is left out", "current", logging.WARNING)

    def add_params(self, params: list[dict[str, Any]], module: nn.Module, **_: Any) -> None:
        rules = self.paramwise_cfg["custom_keys"]
        keys = sorted(sorted(rules), key=len, reverse=True)
        named = dict(module.named_parameters())
        for key in keys:
            if not any(key in name for name in named):
                raise InputError(f"`custom_keys` has {key!r}, which is in no parameter's name")
            if unknown := rules[key].keys() - {*_RULE_SETTINGS, *self.optimizer_cfg}:
                raise InputError(f"`custom_keys` has the unknown setting {min(unknown)!r}")
        kernels = {one.weight for one in module.modules() if isinstance(one, _WITH_KERNELS)}
        groups: dict[tuple[bool, bool, str], list[nn.Parameter]] = {}
        for name, parameter in named.items():
            if parameter.requires_grad:
                is_kernel = parameter in kernels or name.endswith("in_proj_weight")
                key = next((key for key in keys if key in name), "")
                groups.setdefault((name.startswith("backbone."), is_kernel, key), []).append(
                    parameter
                )
        for (in_backbone, is_kernel, key), parameters in sorted(groups.items()):
            rule = dict(rules.get(key, {}))
            rate = rule.pop("lr_mult", self.paramwise_cfg["backbone_lr_mult"] if in_backbone else 1)
            decay = (self.base_wd or 0.0) * rule.pop("decay_mult", is_kernel)
            params.append(
                dict(params=parameters, lr=self.base_lr * rate, weight_decay=decay) | rule
            )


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
