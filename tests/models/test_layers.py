import pytest
import torch

from mmkmax.models.layers.axial_attention import MAX_OFFSET, AxialAttention
from mmkmax.models.layers.kmeans import kmeans_update
from mmkmax.models.layers.norm import BatchNorm, NormalizedSum
from tests.support import stirred


def test_the_kmeans_update_is_a_product_with_the_one_hot_assignment():
    logits, values = torch.randn(2, 5, 4, 6), torch.randn(2, 3, 4, 6)
    assignment = torch.zeros_like(logits).scatter(1, logits.argmax(1, keepdim=True), 1)
    expected = torch.einsum("bnhw,bchw->bcn", assignment, values)[..., None]
    torch.testing.assert_close(kmeans_update(logits, values), expected)


def test_kmeans_sums_are_float32():
    ones = torch.ones(1, 1, 1, 1001, dtype=torch.bfloat16)
    assert kmeans_update(ones, ones).item() == 1001


def test_the_normalized_sum_at_inference_is_the_plain_one():
    module = stirred(NormalizedSum(3, 4))
    terms = torch.randn(3, 2, 4, 5, 6) + 1
    module(*terms)
    expected = sum(module.eval().norm(torch.cat([*terms], 1)).chunk(3, 1))
    torch.testing.assert_close(module(*terms), expected)


def test_batch_norm_trains_on_a_single_value():
    norm = BatchNorm(3)
    assert norm(torch.ones(1, 3, 1, 1)).flatten().tolist() == pytest.approx([1.001**-0.5] * 3)
    assert not norm.running_mean.any()


def test_axial_attention_clamps_long_offsets():
    attention = AxialAttention(8, 8, "width").eval()
    attention.qkv.conv.weight.data.zero_()  # leaves the mean of the value table's rows
    attention.value_table.data = torch.arange(-254.0, 255)[:, None].repeat(1, 2)
    length = MAX_OFFSET + 50
    out = attention(torch.randn(1, 8, 1, length))[0, 0, 0]
    expected = (
        (torch.arange(length) - torch.arange(length)[:, None]).clamp(-254, 254).float().mean(1)
    )
    torch.testing.assert_close(out, expected / 1.001**0.5, atol=1e-3, rtol=1e-4)
