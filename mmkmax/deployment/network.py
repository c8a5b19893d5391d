"""The part of a model between a normalised image and its logits, ready for inference."""

import copy

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from mmkmax.deployment.folding import fold_batch_norms
from mmkmax.models import KMaXModel

DTYPES = dict(fp32=torch.float32, bf16=torch.bfloat16, fp16=torch.float16)


def inference_copy(model: KMaXModel, dtype: torch.dtype = torch.float32) -> KMaXModel:
    """Copy a model with its batch norms folded, and without what only training needs."""
    copied = copy.deepcopy(model).eval().requires_grad_(False)
    copied.head.auxiliary_head = None
    copied.zero_grad()
    fold_batch_norms(copied)
    for module in copied.modules():
        if not isinstance(module, _BatchNorm):  # the few that remain take any input precision
            for parameter in module.parameters(recurse=False):
                parameter.data = parameter.data.to(dtype)
    return copied


class Network(nn.Module):
    """A model's network alone, from a normalised image to its logits.

    It takes and gives float32, and works in `dtype`, which is that of the model's weights.
    """

    def __init__(self, model: KMaXModel, dtype: torch.dtype = torch.float32) -> None:
        super().__init__()
        self.model, self.dtype, self.training = model, dtype, False

    def precision(self, device: torch.device) -> torch.autocast:
        """Make a context in which the network works in `dtype`, whatever the caller's autocast."""
        return torch.autocast(device.type, self.dtype, enabled=self.dtype != torch.float32)

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        if self.dtype == torch.float32:
            return self.model.logits(image.float())
        # Some backbones make float32 tensors of their own, such as Swin's window masks.
        with self.precision(image.device):
            return self.model.logits(image.to(self.dtype))


class DenseNetwork(Network):
    """The part of the network that OpenVINO and ONNX Runtime compute."""

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        return self.model.dense_outputs(image)
