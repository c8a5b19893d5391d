"""From a checkpoint of DeepLab2, the authors' TensorFlow library, to one of ours."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from mmengine.model import BaseModel

from mmkmax.errors import InputError
from mmkmax.weights.renaming import Weight, fitted_state, renamed
from mmkmax.weights.tensorflow import read_tensors

_BACKBONE = r"^(backbone/_encoder|encoder)/"
_TRAINING_STATE = re.compile(
    r"\.OPTIMIZER_SLOT|optimizer|global_step|save_counter|_CHECKPOINTABLE_OBJECT_GRAPH"
)


def _numbered(template: str, offset: int) -> Callable[[re.Match[str]], str]:
    return lambda match: template.format(int(match[1]) + offset)


_RENAMES = (  # applied in turn
    (r"/\.ATTRIBUTES/VARIABLE_VALUE$", ""),
    (_BACKBONE, "backbone/"),
    (r"/_?", "."),
    # Variables and layers
    (r"\.((depthwise_)?kernel|gamma)$", ".weight"),
    (r"\.beta$", ".bias"),
    (r"\.moving_mean$", ".running_mean"),
    (r"\.moving_variance$", ".running_var"),
    (r"\.batch_norm\.", ".norm."),
    (r"conv1_bn_act\.depthwise\.(depthwise_(?=conv))?", "depthwise."),
    (r"conv1_bn_act\.pointwise", "pointwise"),
    # Backbones
    (r"stem\.conv(\d)_bn(?:_act)?", _numbered("stem.{}", -1)),
    (r"^backbone\.stage(\d)\.block", _numbered("backbone.stages.{}.block", -2)),
    (r"^(backbone.*)\.block(\d+)", lambda match: f"{match[1]}.{int(match[2]) - 1}"),
    (r"layer_with_weights-", ""),
    (r"\.layer_scale$", ".gamma"),
    # Residual blocks
    (r"(\d)\.conv1_bn_act", r"\1.reduce"),
    (r"(\d)\.conv2_bn_act", r"\1.spatial"),
    (r"(\d)\.conv3_bn", r"\1.expand"),
    (r"attention\.(height|width)_axis", r"\1"),
    (r"qkv_kernel", "qkv.conv.weight"),
    (r"batch_norm_qkv", "qkv.norm"),
    (r"_rpe\.embeddings", "_table"),
    (r"(height|width)\.batch_norm_similarity", r"\1.logit_sum.norm"),
    (r"batch_norm_retrieved_output", "output_sum.norm"),
    # Pixel decoder
    (r"^pixel_decoder", "head.pixel_decoder"),
    (r"\.block(\d+)\.", _numbered(".blocks.{}.", -1)),
    (r"backbone_norms\.(\d)", r"stages.\1.norm"),
    (r"skip_connections\.(\d)", _numbered("stages.{}.fusion", 1)),
    (r"resized_conv_bn1", "coarse.project"),
    (r"resized_conv_bn2", "skip.project"),
    # Auxiliary heads
    (r"^semantic_decoder", "head.auxiliary_head"),
    (r"^semantic_head_without_last_layer", "head.auxiliary_head.output"),
    (r"^semantic_last_layer", "head.auxiliary_head.classifier"),
    (r"aspp\.conv_bn_act", "aspp.branches.0"),
    (r"aspp_conv(\d)\.conv_bn_act", r"branches.\1"),
    (r"aspp_pool\.conv_bn_act", "pooled"),
    (r"proj_conv_bn_act", "project"),
    (r"low_level_conv(\d)", _numbered("skips.{}", -1)),
    (r"fusion_conv(\d)", _numbered("fusions.{}", -1)),
    # Cluster path
    (r"^transformer_decoder", "head.cluster_decoder"),
    (r"kmax_decoder\.(\d+)\.block1_transformer", r"layers.\1"),
    (r"cluster_centers", "centers"),
    (r"(class|mask)_embedding_projection", r"\1_input"),
    (r"memory_conv1_bn_act", "center_input"),
    (r"pixel_conv1_bn_act", "pixel_input"),
    (r"memory_qkv_conv_bn", "center_qkv"),
    (r"pixel_v_conv_bn", "pixel_value"),
    (r"kmeans_memory_batch_norm_retrieved_value", "kmeans_norm"),
    (r"kmeans_memory_conv3_bn", "kmeans_output"),
    (r"memory_attention\.batch_norm_similarity", "attention.logit_norm"),
    (r"memory_attention\.batch_norm_retrieved_value", "attention.output_norm"),
    (r"memory_conv3_bn", "attention_output"),
    (r"memory_ffn_conv(\d)_bn(?:_act)?", _numbered("feedforward.{}", -1)),
    # Predictors; the final one's parts are at the top level.
    (r"^(?=pixel_space|transformer_)", "head.cluster_decoder.predictor."),
    (r"auxiliary_clustering_predictor", "predictor"),
    (r"pixel_space_head\.conv_block", "pixel_conv"),
    (r"pixel_space_head\.final_conv", "pixel_embed.conv"),
    (r"pixel_space_feature_batch_norm", "pixel_embed.norm"),
    (r"pixel_space_mask_batch_norm", "mask_norm"),
    (r"transformer_mask_head", "mask_embed"),
    (r"transformer_class_head\.conv", "classifier"),
)


def converted_key(key: str) -> str:
    """Translate a key of DeepLab2 to ours."""
    return renamed(key, _RENAMES)


def _in_our_layout(variable: str, value: np.ndarray) -> np.ndarray:
    """Put a variable's axes in PyTorch's order. One of the wrong rank is refused later."""
    match variable, value.ndim:
        case "depthwise_kernel", 4:  # (H, W, C, 1)
            return value.transpose(2, 3, 0, 1)
        case "kernel", 4:  # (H, W, in, out)
            return value.transpose(3, 2, 0, 1)
        case "kernel", 3:  # (1, in, out)
            return value.T[..., None]
        case "kernel", 2:  # a linear layer's (in, out)
            return value.T
        case "qkv_kernel", 2:
            return value.T[..., None, None]
        case "cluster_centers", 3:  # (1, N, C)
            return value.reshape(-1, value.shape[2])
        case "embeddings", _:
            return value
    return value.ravel()  # some norms have an axis each for terms, heads and channels


def _weights(source: str | Path, pattern: str = "") -> Iterator[Weight]:
    def is_wanted(key: str) -> bool:
        return bool(re.match(pattern, key)) and not _TRAINING_STATE.search(key)

    for key, value in read_tensors(source, is_wanted):
        path = key.partition("/.ATTRIBUTES")[0]
        value = _in_our_layout(path.rpartition("/")[2], value).astype(np.float32, order="C")
        yield Weight(path, converted_key(key), torch.from_numpy(value))


def backbone_state(source: str | Path) -> dict[str, torch.Tensor]:
    """The backbone of an ImageNet checkpoint or of a whole model, under its own keys."""
    state = {one.name.removeprefix("backbone."): one.value for one in _weights(source, _BACKBONE)}
    if not state:
        raise InputError(f"{source}: no key starts with `encoder/` or `backbone/_encoder/`")
    return state


def convert_state(source: str | Path, model: BaseModel) -> dict[str, torch.Tensor]:
    """Convert a DeepLab2 checkpoint to a state dict that fits `model`, or refuse it."""
    weights = list(_weights(source))
    if not any(one.name.startswith("head.") for one in weights):
        raise InputError(
            f"{source}: it has no kMaX-DeepLab head. ImageNet weights need no converting: give "
            "them as `model.backbone.init_cfg.checkpoint`"
        )
    state = fitted_state(weights, model, source)
    count = len(model.classes)
    # TensorFlow lists things first, then stuff, then void.
    label_of_logit = np.argsort(~model.classes.is_thing, kind="stable")
    logit_of_label = [*np.argsort(label_of_logit).tolist(), count]
    for name, value in state.items():
        if ".predictor.classifier." in name:
            state[name] = value[logit_of_label]
        elif ".auxiliary_head.classifier." in name and len(value) > count:
            state[name] = value.roll(-1, 0)  # its classes are in our order, but after void
    return state
