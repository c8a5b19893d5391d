"""Where in a config each named setting belongs. Steps are found by their types, in any order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mmengine.config import Config

from mmkmax.structures.sizes import FLIPS

Keys = tuple[str | int, ...]

_SIZE_KEYS = ("size", "crop_size", "scale")
# Upstream's steps that take (width, height), as every `scale` does. MMSegmentation's `RandomCrop`,
# `BatchFixedSizePad`, `SegDataPreProcessor` and ours take (height, width).
_WIDTH_FIRST = {"Pad", "CenterCrop", "RandomCenterCropPad", "mmdet.RandomCrop"}
_TAKE_ONE_SIDE = {"CenterCrop", "RandomCrop", "Resize"}  # for a square


@dataclass
class Place:
    keys: Keys
    holder: Any  # the dict that has the last key
    form: Callable[[Any], Any] = lambda setting: setting  # how the setting is written here
    default: Any = None

    @property
    def path(self) -> str:
        """As in `--cfg-options`."""
        return ".".join(map(str, self.keys))

    @property
    def value(self) -> Any:
        return self.holder.get(self.keys[-1], self.default)

    def has(self, setting: Any) -> bool:
        values = self.value, self.form(setting)
        own, wanted = (tuple(one) if isinstance(one, list) else one for one in values)
        return own == wanted

    def set(self, setting: Any) -> None:
        self.holder[self.keys[-1]] = self.form(setting)


class StockResize(Place):
    """MMCV's `RandomResize` has no zoom, and would enlarge a whole image for one crop of it."""

    def set(self, setting: Any) -> None:
        if setting != 1 and "scale" in self.holder:  # two pipelines may share one step
            size, scales = tuple(self.holder["scale"])[::-1], self.holder["ratio_range"]
            self.holder.clear()
            self.holder.update(
                type="mmdet.ScaleJitterCrop", size=size, scale_range=scales, zoom=setting
            )


class StockFlip(Place):
    """MMSegmentation's `RandomFlip` cannot transpose, and ours moves the same labels."""

    def set(self, setting: Any) -> None:
        if setting and "transpose_prob" not in self.holder:
            ways = self.holder.pop("direction", "horizontal")
            chances = [0.5 * (way in ways and bool(self.holder["prob"])) for way in FLIPS]
            self.holder.update(type="mmdet.PanopticFlip", prob=chances[0], vertical_prob=chances[1])
        if setting:
            super().set(setting)


class _Node(NamedTuple):
    """A dict, with the package and the name of its type if it has one."""

    keys: Keys
    holder: Any
    package: str
    name: str

    def place(self, key: str, **details: Any) -> Place:
        return Place((*self.keys, key), self.holder, **details)


def _nodes(setting: Any, keys: Keys = (), scope: str = "mmdet") -> Iterator[_Node]:
    if isinstance(setting, Mapping | Config):
        scope = setting.get("_scope_") or setting.get("default_scope") or scope
        kind = setting.get("type", "")
        kind = f"{kind.__module__}.{kind.__name__}" if isinstance(kind, type) else str(kind)
        *packages, name = kind.split(".")
        yield _Node(keys, setting, [*packages, scope][0], name)
        for key, value in setting.items():
            yield from _nodes(value, (*keys, key), scope)
    elif isinstance(setting, list | tuple):
        for index, value in enumerate(setting):
            yield from _nodes(value, (*keys, index), scope)


def _steps(cfg: Config, *names: str) -> list[_Node]:
    """Of pipelines and preprocessors; all of them if no name is given."""
    return [
        node
        for node in _nodes(cfg)
        if any(part in str(node.keys) for part in ("pipeline", "data_preprocessor"))
        and (node.name in names or not names)
    ]


def typed_parts(cfg: Config) -> list[tuple[Keys, Any]]:
    """Each dict that has a `type`, with the keys that lead to it."""
    return [(node.keys, node.holder) for node in _nodes(cfg) if node.name]


def nested_values(cfg: Config, key: str) -> list[Any]:
    return [node.holder[key] for node in _nodes(cfg) if node.keys and key in node.holder]


def is_size(value: Any) -> bool:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return is_pair and all(type(side) is int and side > 0 for side in value)


def size_places(cfg: Config) -> list[Place]:
    """The crops, resizes and paddings of a config that has a `size`."""
    return [place for step in _steps(cfg) for place in _sizes_of(step)] if "size" in cfg else []


def _sizes_of(step: _Node) -> Iterator[Place]:
    if step.name == "FixShapeResize":
        yield step.place("height", form=lambda size: size[0])
        yield step.place("width", form=lambda size: size[1])
    if step.holder.get("crop_type", "absolute") != "absolute":  # its pair is not a size
        return
    is_width_first = bool({step.name, f"{step.package}.{step.name}"} & _WIDTH_FIRST)
    for key in _SIZE_KEYS:
        value = step.holder.get(key)
        if is_size(value) or (type(value) is int and step.name in _TAKE_ONE_SIDE):
            is_turned = is_width_first or key == "scale"
            yield step.place(key, form=(lambda size: tuple(size)[::-1]) if is_turned else tuple)


def steps_of_many_sizes(cfg: Config) -> set[str]:
    """The names of those that draw from a list or a range of sizes, which `size` cannot replace."""
    return {
        step.name
        for step in _steps(cfg, "RandomChoiceResize", "RandomResize", "RandomCrop")
        if not any(_sizes_of(step)) and "relative" not in step.holder.get("crop_type", "")
    }


def root_places(cfg: Config) -> list[Place]:
    """The datasets under the config's `data_root`, or all of them if they share another."""
    nodes = [node for node in _nodes(cfg) if node.keys]
    every = [node.place("data_root") for node in nodes if "data_root" in node.holder]
    own = [place for place in every if place.value == cfg.get("data_root")]
    own = own or (every if len({place.value for place in every}) == 1 else [])
    root = own[0].value if own else None

    def moved(path: str) -> Callable[[str], str]:
        return lambda new: str(new / Path(path).relative_to(str(root)))

    return own + [  # stock metrics have whole paths
        node.place(key, form=moved(value))
        for node in nodes
        if root is not None and "evaluator" in str(node.keys[0])
        for key, value in node.holder.items()
        if key != "data_root" and isinstance(value, str) and Path(value).is_relative_to(root)
    ]


def zoom_places(cfg: Config) -> list[Place]:
    """None unless every dataset has one, since training and testing must agree."""
    own = _steps(cfg, "ScaleJitterCrop", "ResizeToFit")
    places = [step.place("zoom", default=1) for step in own]
    places += [
        StockResize((*step.keys, "zoom"), step.holder, default=1)
        for step in _steps(cfg, "RandomResize")
        if _jitters_size(step, cfg) and all(step.keys[:-1] != other.keys[:-1] for other in own)
    ]
    datasets = [
        node.keys
        for node in _nodes(cfg)
        if "pipeline" in node.holder and "dataset" not in node.holder
        if node.keys and str(node.keys[0]).endswith("_dataloader")
    ]
    is_whole = all(any(one.keys[: len(keys)] == keys for one in places) for keys in datasets)
    return places if is_whole else []


def _jitters_size(step: _Node, cfg: Config) -> bool:
    """As the semantic configs' `RandomResize` does."""
    settings = step.holder.get("keep_ratio"), step.holder.get("ratio_range")
    return (
        all(settings)
        and is_size(cfg.get("size"))
        and any(place.has(cfg.size) for place in _sizes_of(step))
    )


def overlap_places(cfg: Config) -> list[Place]:
    return [step.place("overlap") for step in _steps(cfg, "ResizeToFit")]


def paste_places(cfg: Config) -> list[Place]:
    return [step.place("prob", default=1.0) for step in _steps(cfg, "PanopticCopyPaste")]


def flip_places(cfg: Config) -> list[Place]:
    """None if there is training that cannot flip. A chance other than 0 stays as it is."""

    def chance(step: _Node, key: str, direction: str, default: float) -> Place:
        own = step.holder.get(key) or 0.5
        return step.place(key, form=lambda flips: own * (direction in flips), default=default)

    places = []
    for step in _steps(cfg, "PanopticFlip"):
        places.append(chance(step, "prob", "horizontal", 0.5))
        places.append(chance(step, "vertical_prob", "vertical", 0.0))
    for step in _stock_flips(cfg):  # each mirror image, and the image itself, is as likely
        places.append(step.place("prob", form=lambda flips: 1 - 0.5 ** len({*flips})))
        places.append(step.place("direction", form=_stock_direction, default="horizontal"))
    if cfg.get("train_dataloader") and all(one.keys[0] != "train_dataloader" for one in places):
        return []
    model = cfg.get("model", {})
    return places + [Place(("model", "flips"), model, list)] * ("flips" in model)


def _stock_flips(cfg: Config) -> list[_Node]:
    return [step for step in _steps(cfg, "RandomFlip") if str(step.keys[0]).startswith("train")]


def _stock_direction(flips: Sequence[str]) -> str | list[str]:
    return [*FLIPS, "diagonal"] if len({*flips}) > 1 else next(iter(flips), "horizontal")


def crop_places(cfg: Config) -> list[Place]:
    return [step.place("crop", form=tuple) for step in _steps(cfg, "ScaleJitterCrop")]


def transpose_places(cfg: Config) -> list[Place]:
    return [step.place("transpose_prob", default=0.0) for step in _steps(cfg, "PanopticFlip")] + [
        StockFlip((*step.keys, "transpose_prob"), step.holder, default=0.0)
        for step in _stock_flips(cfg)
        if step.package == "mmseg" and "swap_seg_labels" not in step.holder
    ]
