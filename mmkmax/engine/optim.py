"""The paper's parameter groups and schedule."""

import logging
from functools import partial
from typing import Any

from mmengine.logging import print_log
from mmengine.optim import DefaultOptimWrapperConstructor, OptimWrapper
from mmengine.optim.scheduler.lr_scheduler import LRSchedulerMixin
from mmengine.optim.scheduler.param_scheduler import _ParamScheduler
from mmengine.registry import OPTIM_WRAPPER_CONSTRUCTORS, PARAM_SCHEDULERS
from torch import nn
from torch.nn.modules.batchnorm import _NormBase

from mmkmax.errors import InputError

_WITH_KERNELS = nn.Conv2d, nn.ConvTranspose2d, nn.Linear
_RULE_SETTINGS = "lr_mult", "decay_mult", "betas", "eps", "momentum"


@OPTIM_WRAPPER_CONSTRUCTORS.register_module()
class KMaXOptimWrapperConstructor(DefaultOptimWrapperConstructor):
    """Decays convolution and linear kernels only, and scales the rate by `backbone_lr_mult`.

    MMEngine's rules cannot do both: one for the backbone also decays its norms. `custom_keys` are
    MMEngine's: the longest key in a parameter's name overrules, in whatever it sets. A
    multiplier of 0 leaves its layers unchanged, with their norms' running statistics.

    Args:
        optim_wrapper_cfg: The config's `optim_wrapper`.
        paramwise_cfg: Any of `backbone_lr_mult` and `custom_keys`.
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

    def __call__(self, model: nn.Module) -> OptimWrapper:
        wrapper, model = super().__call__(model), getattr(model, "module", model)
        for name, norm in model.named_modules():
            if isinstance(norm, _NormBase):
                names = [own for own, _ in norm.named_parameters(name)] or [f"{name}."]
                if not any(map(self._lr_mult, names)):
                    vars(norm.eval())["train"] = partial(_stay_in_eval, norm)
        # A scheduler's floor would lift a rate of 0. Several processes already wait for these
        # weights' gradients, so it is too late to clear `requires_grad`.
        if fixed := [one for name, one in model.named_parameters() if not self._lr_mult(name)]:
            wrapper.optimizer.register_step_pre_hook(partial(_drop_gradients, fixed))
        return wrapper

    def _key_of(self, name: str) -> str:
        """The longest of `custom_keys` in a parameter's name, or "" if there is none."""
        keys = sorted(key for key in self.paramwise_cfg["custom_keys"] if key in name)
        return max(keys, key=len, default="")

    def _lr_mult(self, name: str) -> float:
        default = self.paramwise_cfg["backbone_lr_mult"] if name.startswith("backbone.") else 1
        return self.paramwise_cfg["custom_keys"].get(self._key_of(name), {}).get("lr_mult", default)

    def add_params(self, params: list[dict[str, Any]], module: nn.Module, **_: Any) -> None:
        rules, named = self.paramwise_cfg["custom_keys"], dict(module.named_parameters())
        for key in rules:
            if not any(key in name for name in named):
                raise InputError(f"`custom_keys` has {key!r}, which is in no parameter's name")
            if unknown := rules[key].keys() - {*_RULE_SETTINGS, *self.optimizer_cfg}:
                raise InputError(f"`custom_keys` has the unknown setting {min(unknown)!r}")
        kernels = {one.weight for one in module.modules() if isinstance(one, _WITH_KERNELS)}
        groups: dict[tuple[bool, bool, str], list[str]] = {}
        for name, parameter in named.items():
            if parameter.requires_grad:
                is_kernel = parameter in kernels or name.endswith("in_proj_weight")
                kind = name.startswith("backbone."), is_kernel, self._key_of(name)
                groups.setdefault(kind, []).append(name)
        for (_in_backbone, is_kernel, key), names in sorted(groups.items()):
            rule = dict(rules.get(key, {}))
            rate = self.base_lr * rule.pop("lr_mult", self._lr_mult(names[0]))
            decay = (self.base_wd or 0.0) * rule.pop("decay_mult", is_kernel)
            parameters = [named[name] for name in names]
            params.append(dict(params=parameters, lr=rate, weight_decay=decay) | rule)


def _stay_in_eval(norm: nn.Module, mode: bool = True) -> nn.Module:
    return norm


def _drop_gradients(parameters: list[nn.Parameter], *_: Any) -> None:
    for parameter in parameters:
        parameter.grad = None


@PARAM_SCHEDULERS.register_module()
class WarmupPolyLR(LRSchedulerMixin, _ParamScheduler):
    """Raises the rate linearly for `warmup` steps, and then gives lr · (1 − step / end) ^ power.

    MMEngine's `PolyLR` would count its steps from the end of the warm-up.

    Args:
        optimizer: The optimiser, or its wrapper.
        warmup: The number of steps in which the rate rises.
        power: The exponent of the decay.
        by_epoch: Count epochs in place of steps.
        kwargs: Those of MMEngine's schedulers. `end` defaults to the loop's `max_iters`.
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
