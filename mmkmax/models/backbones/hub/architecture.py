"""All but the weights of a pretrained network, as plain values that a checkpoint can keep."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.files.hub import fetch
from mmkmax.files.json_text import read_json


class Architecture(TypedDict):
    """What it takes to build a pretrained network again and to normalise its input."""

    library: str  # "timm" or "transformers"
    kind: str  # the library's name for the class, such as "resnet18" or "dinov2"
    settings: dict[str, Any]
    mean: Sequence[float]  # of red, green and blue, from 0 to 1
    std: Sequence[float]
    name: NotRequired[str]  # where it was read from; only a record


class Network(nn.Module):
    """A library's network, whose `forward` gives maps, (B, C, h, w), finest first.

    Each library's module defines a subclass.

    Args:
        architecture: What to build.
        blocks: Which of a plain ViT's blocks give the maps, counted from 1.
        strides: Those of the maps that any other network gives.
    """

    model: Any  # the library's own
    patch_size: int | None = None  # of a plain ViT, whose maps all have that stride

    def __init__(
        self, architecture: Architecture, blocks: Sequence[int] | None, strides: Sequence[int]
    ) -> None:
        super().__init__()
        self.blocks: Sequence[int] = ()

    @staticmethod
    def describe(name: str, config: dict[str, Any]) -> Architecture:
        """Make the architecture of the model `name` from the contents of its config.json."""
        raise NotImplementedError

    def pretrained_state(self, name: str) -> Mapping[str, Tensor]:
        """Read the weights of the model `name`, with the keys of `self.model`."""
        raise NotImplementedError

    def stages(self) -> Sequence[nn.Module]:
        """The parts that follow the stem, in order: a plain ViT's blocks, or else the stages."""
        raise NotImplementedError


def network_type(library: str) -> type[Network]:
    """Import a library's subclass of `Network`.

    Args:
        library: "timm" or "transformers".
    """
    if library not in ("timm", "transformers"):
        raise InputError(f"the backbone's library is {library!r}, not timm or transformers")
    if not find_spec(library):
        raise InputError(f"this backbone needs `pip install {library}`")
    return import_module(f"{__package__}.of_{library}").LibraryNetwork


def describe(name: str) -> Architecture:
    """Read a pretrained model's architecture.

    Args:
        name: A folder, or a model on the Hub.
    """
    config = read_settings(name, "config.json")
    is_timms = "architecture" in config or config.get("model_type") == "timm_wrapper"
    if not is_timms and "model_type" not in config:
        raise InputError(f"{name}: its config.json is of neither timm nor transformers")
    return network_type("timm" if is_timms else "transformers").describe(name, config)


def full_name(name: str) -> str:
    """Give a model's name as the Hub has it, or a folder's path.

    Args:
        name: A folder, a model on the Hub, or one of timm's own.
    """
    if Path(name).expanduser().is_dir():
        return str(Path(name).expanduser())
    if name.startswith((".", "/", "~")) or name.removeprefix("hf://").count("/") > 1:
        raise InputError(f"{name}: the backbone's `name` is no folder, and no model on the Hub")
    name = name.removeprefix("hf://").removeprefix("hf-hub:").removeprefix("hf_hub:")
    if "/" in name:
        return name
    network_type("timm")
    from timm.models import get_pretrained_cfg, is_model

    source = is_model(name) and get_pretrained_cfg(name).hf_hub_id  # type: ignore[union-attr]
    if not source:
        raise InputError(
            f"{name}: no folder, and none of timm's pretrained models; is it OWNER/NAME?"
        )
    return source


def read_settings(name: str, file: str) -> dict[str, Any]:
    """Read one of a model's JSON files.

    Args:
        name: A folder, or a model on the Hub.
        file: The file's name, such as "config.json".
    """
    path = Path(name, file) if Path(name).is_dir() else fetch(f"hf://{name}", file, "a backbone")[0]
    if not isinstance(settings := read_json(path), dict):
        raise InputError(f"{path}: it does not hold a model's settings")
    return settings


def chosen_blocks(blocks: Sequence[int] | None, depth: int) -> list[int]:
    """Check which of a plain ViT's blocks give the maps, or choose them.

    Args:
        blocks: Counted from 1. By default they are the last, which knows what things are, and an
            earlier one, which knows where they end.
        depth: How many blocks the ViT has.
    """
    chosen = sorted({max(1, 2 * depth // 3), depth}) if blocks is None else list(blocks)
    if not chosen or chosen != sorted(set(chosen) & set(range(1, depth + 1))):
        raise InputError(f"`blocks` is {blocks}, not rising numbers from 1 to {depth}")
    return chosen
