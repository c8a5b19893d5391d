"""A base config as a plan changes it, with a note of each key that the new file must override."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmengine.config import Config

from mmkmax.compat.config_hooks import plain_merge
from mmkmax.configuration import variables
from mmkmax.configuration.input import SETTINGS, arguments_for
from mmkmax.configuration.loading import read_unfilled
from mmkmax.configuration.parts import assign


class Draft:
    """The base as its files write it, so that its steps still leave their settings to `input`."""

    def __init__(self, path: Path) -> None:
        self.base = read_unfilled(path)
        self.cfg = copy.deepcopy(self.base)
        self.keys: list[str] = []
        variables.prefer_later_input(self.cfg)
        variables.apply_assigned(self.cfg)

    def replace(self, overrides: Mapping[str, Any]) -> None:
        """Replace settings whole, by their dotted keys."""
        for key, value in overrides.items():
            assign(self.cfg, key, value)
        self.keys += overrides

    def apply(self, options: Mapping[str, Any]) -> None:
        """Apply options as `--cfg-options` does, except that a dict with a `type` is not merged."""
        named = [name for name in SETTINGS if name in options]
        for name in named:
            overwritten = variables.set_by_name(self.cfg, name, options[name])
            self.keys += [
                f"input.{name}",
                *(key for key in overwritten if key.startswith("model.")),
            ]
        others = {key: copy.deepcopy(one) for key, one in options.items() if key not in named}
        self.keys += [key.removesuffix("._delete_") for key in others]
        wholes = [key for key, one in others.items() if isinstance(one, dict) and "type" in one]
        for key in wholes:  # first, so that other options can refine them
            plain_merge(self.cfg, {key: copy.deepcopy(others[key])})
            others[key].pop("_delete_", None)
            assign(self.cfg, key, others.pop(key))
        plain_merge(self.cfg, others)
        for name in named:  # so that the steps follow any later edit of `input`
            for argument in [*arguments_for(self.cfg, name, self.cfg.input[name])]:
                if argument.is_held and "pipeline" in argument.part.keys:
                    del argument.part.settings[argument.key]

    def overrides(self) -> dict[str, Any]:
        """The changed settings. A file can change a list only by giving it whole."""
        found = {}
        for key in self.keys:
            old, new, path = self.base, self.cfg, []
            for word in key.split("."):
                if not isinstance(old, Mapping | Config) or word not in new:
                    break
                old, new = old.get(word, {}), new[word]
                path.append(word)
            found[".".join(path)] = new
        inner = tuple(f"{key}." for key in found)
        return {key: value for key, value in found.items() if key and not key.startswith(inner)}
