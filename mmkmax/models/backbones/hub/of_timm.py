"""timm's networks."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from inspect import signature
from pathlib import Path
from typing import Any

import timm
import torch
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.backbones.hub.architecture import Architecture, Network, chosen_blocks

# Transformers are built for one size unless they are given one of these.
_ANY_SIZE: Sequence[dict[str, Any]] = dict(dynamic_img_size=True), dict(strict_img_size=False)


def _create(name: str, **settings: Any) -> Any:
    for option in _ANY_SIZE:
        with suppress(TypeError), torch.device("meta"):
            timm.create_model(name, **{**settings, **option, "pretrained": False})
            settings |= option
            break
    return timm.create_model(name, **settings)


class LibraryNetwork(Network):
    """A network of timm, which takes the arguments of `Network`."""

    def __init__(
        self, architecture: Architecture, blocks: Sequence[int] | None, strides: Sequence[int]
    ) -> None:
        super().__init__(architecture, blocks, strides)
        kind, settings = architecture["kind"], architecture["settings"]
        if not timm.is_model(kind) or ":" in kind:
            raise InputError(f"timm {timm.__version__} has no model {kind!r}")
        own = signature(timm.create_model).parameters
        if reserved := [key for key in settings if key in own or key.startswith("pretrained")]:
            raise InputError(f"`{reserved[0]}` is not a setting of a network")
        with torch.device("meta"):
            parts: Any = timm.create_model(kind, **settings).feature_info
            offered = [part["reduction"] for part in getattr(parts, "info", parts)]
            self._outputs: dict[str, Any] = dict(num_classes=0)
            if len(set(offered)) == 1:
                self.patch_size, self.blocks = offered[0], chosen_blocks(blocks, len(offered))
            else:
                parts = timm.create_model(kind, features_only=True, **settings).feature_info
                last = {part["reduction"]: index for index, part in enumerate(parts.info)}
                indices = [last[stride] for stride in strides if stride in last]
                self._outputs = dict(features_only=True, out_indices=indices)
        self.model = _create(kind, **settings | self._outputs)

    @staticmethod
    def describe(name: str, config: dict[str, Any]) -> Architecture:
        inputs = config.get("pretrained_cfg", config)
        return Architecture(
            library="timm",
            kind=config["architecture"],
            settings=config.get("model_args") or {},
            mean=inputs["mean"],
            std=inputs["std"],
        )

    def pretrained_state(self, name: str) -> Mapping[str, Tensor]:
        source = f"local-dir:{name}" if Path(name).is_dir() else f"hf-hub:{name}"
        return _create(source, pretrained=True, **self._outputs).state_dict()

    def stages(self) -> list[nn.Module]:
        parts = getattr(self.model.feature_info, "info", self.model.feature_info)
        # A network for features has `stages_0` in place of `stages.0`.
        modules = {name.replace(".", "_"): one for name, one in self.model.named_modules()}
        names = [one["module"].replace(".", "_") for one in parts if one["reduction"] >= 4]
        return [modules[name] for name in names]

    def forward(self, x: Tensor) -> list[Tensor]:
        if self.patch_size:
            options = dict(norm=True, stop_early=True, intermediates_only=True)
            return self.model.forward_intermediates(x, [n - 1 for n in self.blocks], **options)
        is_last = getattr(self.model, "output_fmt", None) == "NHWC"
        return [one.permute(0, 3, 1, 2) if is_last else one for one in self.model(x)]
