"""The networks of `transformers`. No code from a model's repository is ever run."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

import transformers
from torch import Tensor, nn

from mmkmax.compat.hugging_face import quiet_loading
from mmkmax.errors import InputError
from mmkmax.models.backbones.hub.architecture import (
    Architecture,
    Network,
    chosen_blocks,
    read_settings,
)
from mmkmax.models.layers.maps import to_map


def _config(kind: str, settings: Mapping[str, Any]) -> Any:
    """Make a config of the network's own settings. Those that all models share can fetch code."""
    if kind not in transformers.CONFIG_MAPPING or "timm" in kind:
        raise InputError(f"transformers {transformers.__version__} has no model {kind!r}")
    config_type = transformers.CONFIG_MAPPING[kind]
    if config_type.sub_configs or not hasattr(config_type(), "num_channels"):
        raise InputError(f"{kind!r} is not a backbone for images")
    return config_type(**_own(config_type, settings))


def _own(config_type: type, settings: Mapping[str, Any]) -> dict[str, Any]:
    shared = {*signature(transformers.PretrainedConfig).parameters, "out_features", "out_indices"}
    own = signature(config_type).parameters.keys() - shared
    return {key: value for key, value in settings.items() if key in own and key[0] != "_"}


class LibraryNetwork(Network):
    """A network of `transformers`, which takes the arguments of `Network`."""

    def __init__(
        self, architecture: Architecture, blocks: Sequence[int] | None, strides: Sequence[int]
    ) -> None:
        super().__init__(architecture, blocks, strides)
        config = _config(architecture["kind"], architecture["settings"])
        if hasattr(config, "depths") or not hasattr(config, "patch_size"):
            if type(config) not in transformers.MODEL_FOR_BACKBONE_MAPPING:
                raise InputError(f"transformers has no backbone of the kind {config.model_type!r}")
            config.out_features = config.stage_names[-4:][: len(strides)]
            self.model = transformers.AutoBackbone.from_config(config)
            return
        self.patch_size = config.patch_size
        self.blocks = chosen_blocks(blocks, config.num_hidden_layers)
        config.num_hidden_layers = self.blocks[-1]
        self.model = transformers.AutoModel.from_config(config)
        if hasattr(self.model, "pooler"):  # a classifier's checkpoint has no weights for it
            self.model.pooler = None
        self._options = dict(output_hidden_states=True)
        if "interpolate_pos_encoding" in signature(self.model.forward).parameters:
            self._options["interpolate_pos_encoding"] = True

    @staticmethod
    def describe(name: str, config: dict[str, Any]) -> Architecture:
        config = config.get("vision_config") or config  # as in CLIP and SigLIP
        kind = config.get("model_type", "")
        settings = _own(type(_config(kind, {})), config)
        inputs = read_settings(name, "preprocessor_config.json")
        if not inputs.get("do_normalize", True):
            inputs = dict(image_mean=[0.0] * 3, image_std=[1.0] * 3)
        return Architecture(
            library="transformers",
            kind=kind,
            settings=settings,
            mean=inputs["image_mean"],
            std=inputs["image_std"],
        )

    def pretrained_state(self, name: str) -> Mapping[str, Tensor]:
        repository, _, revision = name.partition("@")
        with quiet_loading():  # of the classifier
            model, report = type(self.model).from_pretrained(
                repository,
                revision=revision or "main",
                config=self.model.config,
                output_loading_info=True,
            )
        absent = set(report["missing_keys"])
        return {key: value for key, value in model.state_dict().items() if key not in absent}

    def stages(self) -> list[nn.Module]:
        return list(next(one for one in self.model.modules() if isinstance(one, nn.ModuleList)))

    def forward(self, x: Tensor) -> list[Tensor]:
        if self.patch_size is None:
            return list(self.model(x).feature_maps)
        rows, columns = (side // self.patch_size for side in x.shape[2:])
        states = self.model(x, **self._options).hidden_states
        norms = (one for one in self.model.children() if isinstance(one, nn.LayerNorm))
        norm = [nn.Identity(), *norms][-1]
        # The class token and any registers come first.
        return [to_map(norm(states[n])[:, -rows * columns :], (rows, columns)) for n in self.blocks]
