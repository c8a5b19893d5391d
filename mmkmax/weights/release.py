"""From a checkpoint of the authors' PyTorch release to one of ours."""

from typing import Any

import torch
from torch import nn

from mmkmax.weights.renaming import Weight, fitted_state, renamed

_AUXILIARY = r"^head\.auxiliary_head\."
_RENAMES = (  # applied in turn
    # Backbones
    (r"^backbone\.stem\.", "backbone."),
    (r"^backbone\.res(\d)", lambda match: f"backbone.layer{int(match[1]) - 1}"),
    (r"^(backbone.*)shortcut\.norm", r"\1downsample.1"),
    (r"^(backbone.*)shortcut", r"\1downsample.0"),
    (r"^(backbone.*)conv(\d)\.norm", r"\1bn\2"),
    (r"\.dwconv\.", ".depthwise_conv."),
    (r"\.pwconv", ".pointwise_conv"),
    # The release's private attributes start with an underscore.
    (r"\._", "."),
    # Pixel decoder
    (r"^sem_seg_head\.pixel_decoder", "head.pixel_decoder"),
    (r"in_norms\.(\d)", r"stages.\1.norm"),
    (r"resized_fuses\.(\d)", lambda match: f"stages.{int(match[1]) + 1}.fusion"),
    (r"conv_bn_low", "coarse.project"),
    (r"conv_bn_high", "skip.project"),
    (r"\.conv1_bn_act", ".reduce"),
    (r"\.conv2_bn_act", ".spatial"),
    (r"\.conv3_bn", ".expand"),
    (r"attention\.(height|width)_axis", r"\1"),
    (r"qkv_transform", "qkv"),
    (r"batch_norm_qkv", "qkv.norm"),
    (r"_rpe\.embeddings\.weight", "_table"),
    (r"(height|width)\.batch_norm_similarity", r"\1.logit_sum.norm"),
    (r"batch_norm_retrieved_output", "output_sum.norm"),
    # Auxiliary heads
    (r"^sem_seg_head\.predictor\.auxiliary_semantic_predictor", "head.auxiliary_head"),
    (r"aspp_conv(\d)", r"branches.\1"),
    (r"aspp_pool", "pooled"),
    (r"proj_conv_bn_act", "project"),
    (r"_os8", ".0"),
    (r"_os4", ".1"),
    (r"low_level_projection", "skips"),
    (r"low_level_fusion\.(\d)_conv0_bn_act", r"fusions.\1.depthwise"),
    (r"low_level_fusion\.(\d)_conv1_bn_act", r"fusions.\1.pointwise"),
    (rf"({_AUXILIARY})(conv_block_)?0", r"\1output.depthwise"),
    (rf"({_AUXILIARY})(conv_block_)?1", r"\1output.pointwise"),
    (rf"({_AUXILIARY})(final_conv|2)\.conv", r"\1classifier"),
    # Cluster path
    (r"^sem_seg_head\.predictor", "head.cluster_decoder"),
    (r"kmax_transformer_layers", "layers"),
    (r"cluster_centers\.weight", "centers"),
    (r"(class|mask)_embedding_projection", r"\1_input"),
    (r"query_conv1_bn_act", "center_input"),
    (r"pixel_conv1_bn_act", "pixel_input"),
    (r"query_qkv_conv_bn", "center_qkv"),
    (r"pixel_v_conv_bn", "pixel_value"),
    (r"kmeans_query_batch_norm_retrieved_value", "kmeans_norm"),
    (r"kmeans_query_conv3_bn", "kmeans_output"),
    (r"query_self_attention\.batch_norm_similarity", "attention.logit_norm"),
    (r"query_self_attention\.batch_norm_retrieved_value", "attention.output_norm"),
    (r"query_conv3_bn", "attention_output"),
    (r"query_ffn_conv1_bn_act", "feedforward.0"),
    (r"query_ffn_conv2_bn", "feedforward.1"),
    # Predictors
    (r"predcitor", "predictor"),
    (r"pixel_space_head_conv0bnact", "pixel_conv.depthwise"),
    (r"pixel_space_head_conv1bnact", "pixel_conv.pointwise"),
    (r"pixel_space_head_last_convbn", "pixel_embed"),
    (r"pixel_space_mask_batch_norm", "mask_norm"),
    (r"transformer_mask_head", "mask_embed"),
    (r"transformer_class_head\.conv", "classifier"),
)


def converted_key(key: str) -> str:
    """Translate a key of the PyTorch release to ours."""
    return renamed(key, _RENAMES)


def _weight(key: str, value: Any) -> Weight:
    name = converted_key(key)
    if torch.is_tensor(value):
        if name.endswith(".centers"):
            value = value.T.contiguous()
        value = value[..., None] if value.dim() == 3 else value  # 1-D convolutions
    return Weight(key, name, value)


def convert_state(
    release: dict[str, Any], model: nn.Module, source: object
) -> dict[str, torch.Tensor]:
    """Convert the release's weights to a state dict that fits `model`, or refuse them."""
    return fitted_state((_weight(*item) for item in release.items()), model, source)
