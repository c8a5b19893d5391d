"""Multi-head attention with batch norm in place of the 1/√d scale."""

import torch.nn.functional as F
from torch import Tensor, nn

from mmkmax.models.layers.maps import to_map, to_tokens
from mmkmax.models.layers.norm import BatchNorm


class Attention(nn.Module):
    """Multi-head attention between maps that are projected already.

    Args:
        value_channels: The width of the values, and of the result.
        num_heads: The number of heads.
    """

    def __init__(self, value_channels: int, num_heads: int) -> None:
        super().__init__()
        self.num_heads = num_heads
        self.logit_norm = BatchNorm(num_heads)
        self.output_norm = BatchNorm(value_channels)

    def forward(
        self, queries: Tensor, keys: Tensor, values: Tensor, is_absent: Tensor | None = None
    ) -> Tensor:
        """Attend from the queries to the keys. The result has the queries' size.

        All three inputs are maps. The keys that `is_absent`, (B, L), marks get no attention.
        """
        q, k, v = (  # each (B, heads, L, d)
            to_tokens(x).unflatten(2, (self.num_heads, -1)).transpose(1, 2)
            for x in (queries, keys, values)
        )
        logits = self.logit_norm(q @ k.mT)
        if is_absent is not None:
            logits = logits.masked_fill(is_absent[:, None, None], -1e4)
        out = logits.softmax(-1) @ v
        return F.gelu(self.output_norm(to_map(out.transpose(1, 2).flatten(2), queries.shape[2:])))
