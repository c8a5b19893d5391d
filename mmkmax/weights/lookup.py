"""Which published checkpoint belongs to a config, if any does."""

import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmengine.config import Config, ConfigDict

from mmkmax.configuration.inheriting import inherited_name
from mmkmax.configuration.loading import load_config, shipped_configs
from mmkmax.errors import InputError
from mmkmax.weights.published import PUBLISHED, SAME_WEIGHTS, Published

# What makes a model another network. Classes, losses, merging and regularisation do not, and a
# width or a count of queries shows in the weights' shapes.
_NETWORK_SETTINGS = (
    "backbone.type",
    "backbone.depth",
    "backbone.arch",
    "backbone.stem_output",
    "head.in_channels",
    "head.pixel_decoder.blocks",
    "head.pixel_decoder.depths",
    "head.pixel_decoder.in_index",
    "head.pixel_decoder.dilations",
    "head.cluster_decoder.depths",
    "head.cluster_decoder.layer.type",
)


def published_weights(cfg: Config) -> Published:
    """The record of the shipped config that `cfg` is, or most directly inherits. Fetches nothing.

    A shipped variant never gets its base's weights, which were trained as something else.
    """
    shipped = shipped_configs()
    names = (path.stem for path in _lineage(Path(cfg.filename))) if cfg.filename else ()
    name = next((name for name in (*names, inherited_name(cfg)) if name in shipped), None)
    record = PUBLISHED.get(SAME_WEIGHTS.get(name, name)) if name else None
    source = cfg.filename or "the config"
    if record is None:
        cause = f"{name} has none" if name else "it inherits no config that has any"
        nearest = difflib.get_close_matches(name or "", PUBLISHED, 2)
        raise InputError(
            f"{source}: there are no published weights for it; {cause}. "
            + (f"The nearest with weights: {', '.join(nearest)}. " if nearest else "")
            + f"`mmkmax models` lists all {len(PUBLISHED)}"
        )
    published = load_config(record.config).model
    for key in _NETWORK_SETTINGS:
        own, theirs = _setting(cfg.model, key), _setting(published, key)
        if own != theirs:
            raise InputError(
                f"{source}: the published weights of {record.config} are for another network: "
                f"`model.{key}` is {theirs!r} there, and {own!r} here. `mmkmax models` lists all"
            )
    return record


def _lineage(path: Path) -> Iterator[Path]:
    """A config's file, then its bases and theirs. A `Config` does not remember them."""
    yield path
    for base in Config._get_base_files(str(path)) if path.is_file() else ():
        yield from _lineage(Path(Config._get_cfg_path(base, str(path))[0]))


def _setting(model: ConfigDict, key: str) -> Any:
    for part in key.split("."):
        model = (model or {}).get(part)
    if isinstance(model, str):
        return model.removeprefix("mmdet.")
    return list(model) if isinstance(model, tuple) else model
