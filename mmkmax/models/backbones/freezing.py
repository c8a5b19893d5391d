"""MMDetection's `frozen_stages` and `norm_eval`, for any backbone."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Self

from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from mmkmax.errors import InputError


class Freezable(nn.Module):
    """A backbone whose frozen parts stay in eval mode while the rest trains."""

    _fixed_parts: Sequence[str] = ()  # by name, since `sync_bn` replaces the norms themselves

    def freeze(self, weights: Iterable[nn.Parameter], norm_eval: bool) -> None:
        """Stop some weights from training, and fix the statistics of the parts that they make up.

        Args:
            weights: Those that are not to train.
            norm_eval: Fix the statistics of all other batch norms too. Their weights still train.
        """
        frozen = {weight.requires_grad_(False) for weight in weights}
        self._fixed_parts = list(_fixed_parts(self, frozen, norm_eval))
        self.train(self.training)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for name in self._fixed_parts if mode else ():
            self.get_submodule(name).eval()
        return self


def _fixed_parts(module: nn.Module, frozen: set[Tensor], norm_eval: bool) -> Iterator[str]:
    """Name the outermost parts that are to stay in eval mode."""
    for name, part in module.named_children():
        weights = set(part.parameters())
        if (weights and weights <= frozen) or (norm_eval and isinstance(part, _BatchNorm)):
            yield name
        else:
            yield from (f"{name}.{inner}" for inner in _fixed_parts(part, frozen, norm_eval))


def check_frozen_stages(frozen_stages: int, num_stages: int) -> None:
    """Refuse a `frozen_stages` that a backbone cannot follow.

    Args:
        frozen_stages: The config's value.
        num_stages: How many stages the backbone has after its stem.
    """
    if type(frozen_stages) is not int or not -1 <= frozen_stages <= num_stages:
        raise InputError(
            f"`frozen_stages` is {frozen_stages!r}, not -1 for nothing, 0 for the stem, "
            f"or 1 to {num_stages} for the stem and that many stages"
        )


def first_stages(
    stem: nn.Module, stages: Sequence[nn.Module], frozen_stages: int
) -> list[nn.Parameter]:
    """List the weights that `frozen_stages` means.

    Args:
        stem: The layers before the first stage.
        stages: The stages, finest first.
        frozen_stages: -1 for nothing, 0 for the stem, and k for the stem and the first k stages.
    """
    check_frozen_stages(frozen_stages, len(stages))
    return list(nn.ModuleList([stem, *stages][: frozen_stages + 1]).parameters())
