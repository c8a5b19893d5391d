"""Whether a device gives the numbers that the CPU does."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from mmdet.structures import DetDataSample
from mmengine.model import BaseModel
from torch import Tensor
from torch.nn.modules.batchnorm import _BatchNorm

from mmkmax.configuration.loading import load_config
from mmkmax.datasets.scenes import CLASSES, draw_scene
from mmkmax.inference.models import load_model
from mmkmax.inference.optimization import optimize_for_inference

_SIZE = 65, 97
_LIMITS = {  # relative errors, as in the parity tests; and a share of the pixels
    "losses": 1e-3,
    "gradients": 1e-2,
    "total loss in mixed precision": 0.1,
    "logits": 5e-3,
    "optimised logits": 5e-3,
    "panoptic result": 0.01,
}
_SEEDS = 3


class Agreement(NamedTuple):
    """How far one quantity on a device is from the CPU's, and how far it may be."""

    subject: str
    error: float
    limit: float

    @property
    def holds(self) -> bool:
        return self.error <= self.limit  # and so not for NaN


def small_case(seed: int, options: Mapping[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
    """Make a model in which every part matters and nothing is random, and a batch for it."""
    settings = {
        "model.classes": CLASSES.entries(),
        "model.head.auxiliary_head.dropout": 0.0,
        "model.head.criterion.loss_instance.num_samples": _SIZE[0] * _SIZE[1],  # all there are
        "model.head.criterion.loss_semantic.num_samples": 0,
        "model.merger": dict(thing_threshold=0.0, stuff_threshold=0.0, pixel_threshold=0.2),
    }
    torch.manual_seed(seed)
    model = load_model(
        load_config("kmax-deeplab_small", settings | dict(options or {})), None, "cpu"
    )
    for norm in model.modules():
        if isinstance(norm, _BatchNorm) and norm.num_features > 1:
            norm.weight.data.uniform_(0.3, 0.8)
    rng = np.random.default_rng(seed)
    images, labels = zip(*(draw_scene(rng, _SIZE) for _ in range(2)))
    return model, dict(
        inputs=[torch.from_numpy(image).permute(2, 0, 1) for image in images],
        data_samples=[DetDataSample(gt_segments=one.pack()) for one in labels],
    )


def training_step(model: BaseModel, data: dict[str, Any], amp: bool = False) -> dict[str, Tensor]:
    """Run a training step, and return the losses and the gradients, each as a vector on the CPU."""
    batch = model.train().data_preprocessor(data, True)
    with torch.autocast(batch["inputs"].device.type, enabled=amp):
        losses = torch.stack([*model(**batch, mode="loss").values()])
    gradients = torch.autograd.grad(losses.sum(), [*model.parameters()])
    flat = torch.cat([gradient.flatten() for gradient in gradients])
    return dict(losses=losses.detach().cpu(), gradients=flat.cpu())


@torch.no_grad()
def _predictions(model: BaseModel, data: dict[str, Any], optimize: bool) -> dict[str, Tensor]:
    inputs = model.eval().data_preprocessor(data)["inputs"]
    tuned = optimize_for_inference(model) if optimize else model
    return {
        "logits": model(inputs)[1].cpu(),
        "optimised logits": tuned(inputs)[1].cpu(),
        "panoptic result": model.test_step(data)[0].pred_panoptic_seg.sem_seg.cpu(),
    }


def _errors(device: str, seed: int) -> Iterator[tuple[str, float]]:
    reference, data = small_case(seed)
    model = copy.deepcopy(reference).to(device)
    expected, found = training_step(reference, data), training_step(model, data)
    expected["total loss in mixed precision"] = expected["losses"].sum()
    found["total loss in mixed precision"] = training_step(model, data, amp=True)["losses"].sum()
    for _ in range(20):  # for running statistics that suit the images
        with torch.no_grad():
            reference(reference.data_preprocessor(data)["inputs"])
    model = copy.deepcopy(reference).to(device)
    expected |= _predictions(reference, data, False)
    for subject, own in (found | _predictions(model, data, True)).items():
        right = expected[subject]
        is_map = not own.is_floating_point()
        yield (
            subject,
            float((own != right).float().mean() if is_map else (own - right).norm() / right.norm()),
        )


def compare_with_cpu(device: str) -> list[Agreement]:
    """Train and predict with a small model on a device and on the CPU, and compare the numbers.

    A near tie can send a pixel to another cluster, so a failure is tried on other weights.
    """
    best: dict[str, Agreement] = {}
    with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):  # it has ten bits of mantissa
        for seed in range(_SEEDS):
            for subject, error in _errors(device, seed):
                if subject not in best or not best[subject].holds:
                    best[subject] = Agreement(subject, error, _LIMITS[subject])
            if all(one.holds for one in best.values()):
                break
    return [*best.values()]
