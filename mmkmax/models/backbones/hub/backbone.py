"""A pretrained network, fitted to the grid that the heads expect."""

import hashlib
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from mmengine.logging import print_log
from mmengine.model import BaseModule
from mmengine.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.files.hub import mend_cache
from mmkmax.models.backbones.freezing import Freezable, check_frozen_stages
from mmkmax.models.backbones.hub.architecture import Architecture, describe, full_name, network_type
from mmkmax.structures.sizes import STRIDE

_PYRAMID = [4, 8, 16, 32]
_BLOCKS = "Block", "Layer", "Bottleneck", "Residual"  # as the libraries name their classes
_TRIED_SIZE = 65, 97


@MODELS.register_module()  # in the root registry, so that any library's model finds it
class HubBackbone(Freezable, BaseModule):
    """A pretrained network of timm or `transformers`, by its name.

    It states its `out_channels`, `strides`, `mean` and `std`, and our models follow them.

    Args:
        name: A model on the Hugging Face Hub, with any `@REVISION`; one of timm's; or a folder.
        frozen: Keep its weights and statistics as they are.
        blocks: Which of a plain ViT's blocks give the maps, counted from 1.
        stride: A plain ViT's pixels for each token, 16 by default. Images are resized to suit.
        stages: How many stages of any other network to use, from the one at stride 4; by default 4.
        architecture: In place of `name`: what a checkpoint records of it. Nothing is then read.
        init_cfg: It must be None, since the weights come from `name`.
        frozen_stages: -1 freezes nothing, 0 the stem, and k the stem and the first k stages, or a
            plain ViT's first k blocks. If it is given, it takes the place of `frozen`.
        norm_eval: Keep every batch norm's running statistics as they are in training.
    """

    sources = ("name",)  # which a saved model may not have

    def __init__(
        self,
        name: str | None = None,
        frozen: bool = False,
        blocks: Sequence[int] | None = None,
        stride: int | None = None,
        stages: int | None = None,
        architecture: Architecture | None = None,
        init_cfg: None = None,
        frozen_stages: int | None = None,
        norm_eval: bool = False,
    ) -> None:
        super().__init__()
        if (name is None) == (architecture is None) or init_cfg:
            raise InputError("`HubBackbone` takes its weights from its `name`, and no `init_cfg`")
        if stride is not None and (type(stride) is not int or stride < 2):
            raise InputError(f"`stride` is {stride!r}, not a number of pixels from 2 up")
        if stages not in (None, 2, 3, 4):
            raise InputError(f"`stages` is {stages!r}, not 2, 3 or 4")
        self.source = name and full_name(str(name))
        with _naming(name or "the backbone"):
            self.architecture = architecture or describe(self.source or "") | {"name": str(name)}
            network = network_type(self.architecture["library"])
            self.network = network(self.architecture, blocks, _PYRAMID[:stages])
            self.is_plain = self.network.patch_size is not None
            if stages if self.is_plain else blocks or stride:
                raise InputError("`blocks` and `stride` are for a plain ViT, `stages` for the rest")
            self.strides = [stride or 16] if self.is_plain else _PYRAMID[:stages]
            self.requires_grad_(not frozen or frozen_stages is not None)
            self.out_channels = self._try_out()
            fixed = [one for one in self.parameters() if not one.requires_grad]
            if frozen_stages is not None:
                fixed += self._first_stages(frozen_stages)
        self.mean, self.std = (
            [255 * one for one in self.architecture[key]] for key in ("mean", "std")
        )
        for part in self.network.modules():
            vars(part)["is_recomputed"] = type(part).__name__.endswith(_BLOCKS)  # by `with_cp`
        self.train().freeze(fixed, norm_eval)

    @property
    def frozen(self) -> bool:
        """Whether none of its weights trains."""
        return not any(one.requires_grad for one in self.parameters())

    def _tried_image(self) -> Tensor:
        image = torch.linspace(-1, 1, 3 * math.prod(_TRIED_SIZE)).view(1, 3, *_TRIED_SIZE)
        return image.to(next(self.parameters()))

    def _try_out(self) -> list[int]:
        """Learn how the network must be fed, and return its widths."""
        self.eval()
        image, sizes = self._tried_image(), self._sizes(_TRIED_SIZE)
        self._takes_whole_patches = False
        try:
            self._takes_whole_patches = [[*one.shape[2:]] for one in self(image)] != sizes
        except (RuntimeError, AssertionError):
            self._takes_whole_patches = True
        with torch.enable_grad():
            maps = self(image)
        if [[*one.shape[2:]] for one in maps] != sizes:
            raise InputError(f"it does not give maps at the strides {self.strides}")
        if not image.is_meta and not torch.allclose(maps[-1], self(image)[-1], 1e-2, 1e-2):
            raise InputError("it shuffles or hides its patches at random")
        used = set(self._weights_behind(maps))
        for weight in self.parameters():  # several processes would wait for one that is never used
            weight.requires_grad_(weight in used)
        return [one.shape[1] for one in maps]

    @torch.enable_grad()
    def _weights_behind(self, maps: Sequence[Tensor]) -> list[nn.Parameter]:
        """The weights that train, and on which any of these maps depends."""
        total = torch.stack([one.sum() for one in maps]).sum()
        if not total.requires_grad:
            return []
        weights = [one for one in self.parameters() if one.requires_grad]
        slopes = torch.autograd.grad(total, weights, allow_unused=True)
        return [weight for weight, slope in zip(weights, slopes) if slope is not None]

    @torch.enable_grad()
    def _first_stages(self, count: int) -> list[nn.Parameter]:
        """The weights of the stem and `count` stages: all that the last one's output depends on."""
        depth = self.network.blocks[-1] if self.is_plain else len(_PYRAMID)
        check_frozen_stages(count, depth)
        if count in (-1, depth):
            return list(self.parameters()) if count == depth else []
        if count and not self.is_plain:
            return self._weights_behind(self(self._tried_image())[:count])
        inputs: list[Tensor] = []
        try:
            following = self.network.stages()[count]
            with following.register_forward_pre_hook(
                lambda _, args: inputs.append(args[0].clone())
            ):
                self(self._tried_image())
            return self._weights_behind([inputs[0]])
        except (LookupError, StopIteration):
            raise InputError(f"its layers do not show where `frozen_stages={count}` ends") from None

    def _sizes(self, size: Sequence[int]) -> list[list[int]]:
        """A map at the stride s has a cell on every s-th pixel, from the first."""
        return [[(side - 1) // stride + 1 for side in size] for stride in self.strides]

    def init_weights(self) -> None:
        if not self.source:
            return
        with _naming(self.source):
            if not Path(self.source).is_dir():
                mend_cache(f"hf://{self.source}", "a backbone")
            state, own = self.network.pretrained_state(self.source), self.network.model.state_dict()
        if missing := [key for key in own if key not in state]:
            if 2 * len(missing) > len(own):
                raise InputError(
                    f"{self.source}: its file lacks most weights, such as {missing[0]}"
                )
            print_log(f"{self.source} lacks {', '.join(missing)}", "current", logging.WARNING)
        self.network.model.load_state_dict({key: state.get(key, own[key]) for key in own})
        print_log(f"{self.source} gives {len(own) - len(missing)} of {len(own)} weights", "current")

    def digest(self) -> bytes:
        """Hash all that its maps depend on: weights, settings, and the code that uses them."""
        settings = {**self.architecture, "name": None}, self.strides, self.network.blocks
        digest = hashlib.sha256(repr((settings, version(self.architecture["library"]))).encode())
        for weight in self.state_dict().values():
            digest.update(weight.float().cpu().numpy().tobytes())
        for file in sorted(Path(__file__).parents[1].rglob("*.py")):
            digest.update(file.read_bytes())
        return digest.digest()

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        sizes = self._sizes(x.shape[2:])
        if patch := self.network.patch_size:
            x = F.pad(x, (self.strides[0] // 2, (self.strides[0] - 1) // 2) * 2)
            x = F.interpolate(x, [patch * side for side in sizes[0]], mode="bilinear")
            return (torch.cat(self.network(x), 1),)
        if not self._takes_whole_patches:
            return tuple(self.network(x))
        below, right = (STRIDE * ((side + 1) // STRIDE + 1) - side - 2 for side in x.shape[2:])
        maps = self.network(F.pad(x, (2, right, 2, below)))  # 2 centres the first patch of 4
        return tuple(one[:, :, :rows, :columns] for one, (rows, columns) in zip(maps, sizes))


@contextmanager
def _naming(name: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(name) in str(error) else f"{name}: {error}") from None
    except Exception as error:  # two libraries and their downloads can fail in any way
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{name}: it cannot serve as a backbone ({cause})") from error
