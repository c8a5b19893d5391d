import pytest
import torch
import torch.nn.functional as F
from scipy.stats import kstest, truncnorm

from mmkmax.models.layers.axial_attention import MAX_OFFSET, AxialAttention
from mmkmax.models.layers.conv import init_normal
from mmkmax.models.layers.kmeans import kmeans_update
from mmkmax.models.layers.maps import resize, resized_at, to_tokens
from mmkmax.models.layers.norm import BatchNorm
from mmkmax.models.tuning.depthwise import DepthwiseConv, StridedDepthwiseConv
from tests.support import stirred


def test_the_kmeans_update_is_a_product_with_the_one_hot_assignment():
    logits, values = torch.randn(2, 5, 4, 6), torch.randn(2, 3, 4, 6)
    assignment = torch.zeros_like(logits).scatter(1, logits.argmax(1, keepdim=True), 1)
    expected = torch.einsum("bnhw,bchw->bcn", assignment, values)[..., None]
    torch.testing.assert_close(kmeans_update(logits, values), expected)


def test_kmeans_sums_are_float32():
    ones = torch.ones(1, 1, 1, 1001, dtype=torch.bfloat16)
    assert kmeans_update(ones, ones).item() == 1001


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


def assert_same_gradients(found, expected, inputs):
    torch.testing.assert_close(found, expected)
    weights = torch.randn_like(expected)
    gradients = (torch.autograd.grad(out, inputs, weights) for out in (found, expected))
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


def test_the_fused_norm_and_gelu_equal_the_plain_ones():
    norm, x = stirred(BatchNorm(4)), (3 * torch.randn(2, 4, 5, 6) + 1).requires_grad_()
    running = torch.zeros(4), torch.ones(4)
    expected = F.gelu(F.batch_norm(x, *running, norm.weight, norm.bias, True, 0.01, 1e-3))
    assert_same_gradients(norm.with_gelu(x), expected, (x, norm.weight, norm.bias))
    torch.testing.assert_close((norm.running_mean, norm.running_var), running)


@pytest.mark.parametrize("size", [(1, 1), (2, 3), (9, 12)])
@pytest.mark.parametrize("kind", [DepthwiseConv, StridedDepthwiseConv])
def test_the_depthwise_gradient_equals_the_plain_one(kind, size):
    conv = kind(20)
    x = torch.randn(2, 20, *size).contiguous(memory_format=torch.channels_last).requires_grad_()
    assert_same_gradients(conv(x), torch.nn.Conv2d.forward(conv, x), (x, conv.weight))


@pytest.mark.parametrize("size", [(4, 5), (13, 17), (1, 9)])
def test_reading_pixels_of_a_resized_map(size):
    x, pixels = torch.randn(2, 3, 4, 5), torch.randint(size[0] * size[1], (2, 7))
    expected = to_tokens(resize(x, size)).gather(1, pixels[..., None].expand(-1, -1, 3))
    torch.testing.assert_close(resized_at(x, size, pixels), expected)


def test_weights_start_normal_and_cut_at_two_standard_deviations():
    torch.manual_seed(0)
    init_normal(weight := torch.empty(20_000), 0.5)
    assert kstest(weight, truncnorm(-2, 2, scale=0.5).cdf).statistic < 0.015
    assert 0.99 < weight.abs().max() <= 1 + 1e-6
