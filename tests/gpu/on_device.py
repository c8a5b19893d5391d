"""Work on the device under test, each for a process of its own. It returns what it finds."""

import copy
import os
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
import torch.distributed as dist
from mmengine.dataset import pseudo_collate
from mmengine.registry import init_default_scope

from mmkmax.apis import evaluate_model, load_config, train_model
from mmkmax.cli import main
from mmkmax.measuring.agreement import small_case, training_step
from mmkmax.measuring.footprint import Footprint
from mmkmax.models.layers import kmeans
from mmkmax.models.layers.norm import BatchNorm
from mmkmax.models.tuning.batch_norm import batch_norm
from mmkmax.structures import Segments
from mmkmax.visualization.plots import read_curves
from tests.gpu import device
from tests.gpu.device import NAME, counted
from tests.models.test_guided_backbone import BASE, CROP, PARTS, Ramps
from tests.support import NO_VALIDATION, build_model, named_classes, promise, relative_error
from tests.trained import write_recipe

LAYERS = "KMeansLayer", "CrossAttentionLayer", "DualPathKMeansLayer", "DualPathCrossAttentionLayer"


def case(layer=LAYERS[0]):
    return small_case(0, {"model.head.cluster_decoder.layer.type": layer})


def guided_case():
    """The DINOv2 base, with tiny parts, and a batch with pasted objects."""
    init_default_scope("mmdet")
    backbone = dict(_delete_=True, type="GuidedBackbone", dropout=0.0, **PARTS)
    classes = named_classes("a", "b", things="b")
    model = build_model(BASE, {"model.classes": classes, "model.backbone": backbone})
    data = Ramps(CROP, dict(type="PanopticCopyPaste"))
    return model, pseudo_collate([data.sample() for _ in range(2)])


def step(model, data):
    batch = model.train().data_preprocessor(data, True)
    loss = sum(model(**batch, mode="loss").values())
    loss.backward()
    return loss


def errors(found, expected):
    return {key: relative_error(found[key], expected[key]) for key in expected}


def alone(config, checkpoint):
    init_default_scope("mmdet")
    cases = {layer: case(layer) for layer in LAYERS}
    expected = {
        name: training_step(copy.deepcopy(model), data) for name, (model, data) in cases.items()
    }
    device.install()
    report = dict(cpu_metrics=evaluate_model(config, checkpoint, "cpu", device="cpu"))
    torch.backends.cudnn.benchmark = False  # which that config has asked for
    for name, (model, data) in cases.items():
        report[name] = errors(training_step(model.to(NAME), data), expected[name])

    model, data = cases[LAYERS[0]]
    report["step"] = counted(lambda: step(model, data))
    with torch.no_grad():
        report["prediction"] = counted(lambda: model.eval().test_step(data))
    torch.use_deterministic_algorithms(True)
    report["deterministic"] = counted(lambda: step(model, data))
    report["deterministic"] |= errors(training_step(model, data), expected[LAYERS[0]])
    torch.use_deterministic_algorithms(False)

    def misplaced(logits, values, update=kmeans.kmeans_update):
        return update(logits, values) + torch.zeros(values.shape[1], 1, 1)

    with patch.object(kmeans, "kmeans_update", misplaced):
        try:
            step(model, data)
        except RuntimeError as error:
            report["planted"] = str(error)

    report["gpu_metrics"] = evaluate_model(config, checkpoint, "gpu")
    report["doctor"] = main(["doctor", "--device", NAME])
    options = {
        "train_cfg.max_iters": 20,
        "train_dataloader.dataset.indices": 2,
        "train_dataloader.num_workers": 0,
        "train_dataloader.dataset.pipeline": load_config(config).val_dataloader.dataset.pipeline,
        "default_hooks.logger.interval": 1,
        "log_processor.window_size": 1,
        "default_hooks.checkpoint.interval": 20,
        "optim_wrapper.loss_scale": dict(init_scale=2.0**10),
        **NO_VALIDATION,
    }
    last = train_model(load_config(config, options), "half", amp=True)
    report["losses"] = [*read_curves(Path("half"))["loss"].values()]
    report["scaler"] = torch.load(last, "cpu")["optimizer"]["loss_scaler"]["scale"]
    return report


def recommended(folder):
    """The head and the backbone of the DINOv2 base."""
    torch.manual_seed(0)
    np.random.seed(0)
    model, data = guided_case()
    expected = step(model, data).item()
    device.install()
    report = dict(losses=[expected, step(model.to(NAME), data).item()])
    with patch.object(model.backbone.vit, "forward", side_effect=AssertionError("it ran again")):
        report["step"] = counted(lambda: step(model, data))
    with torch.no_grad():
        report["prediction"] = counted(lambda: model.eval().test_step(data))
    partial = copy.deepcopy(data)
    own = promise("b", "b", names="ab", exhaustive=True)
    for sample in partial["data_samples"]:
        sample.gt_segments = own.applied(Segments.unpack(sample.gt_segments)).pack()
        sample.set_metainfo(dict(promise=own))
    report["step with partial labels"] = counted(lambda: step(model, partial))

    head = dict(_delete_=True, type="PixelClassHead", upscale=4, in_channels=[])
    head |= {key: load_config(BASE).model.head[key] for key in ("pixel_decoder", "loss_pixels")}
    backbone = dict(_delete_=True, type="GuidedBackbone", **PARTS)
    parts = {"model.classes": named_classes("a", "b"), "model.backbone": backbone}
    model = build_model(BASE, parts | {"model.head": head}).to(NAME)
    step(model, data)  # which makes the tokens
    report["step without things"] = counted(lambda: step(model, data))
    with torch.no_grad():
        model.eval().test_step(data)

    options = {"train_cfg.max_iters": 2, "val_dataloader.dataset.indices": 1}
    options["optim_wrapper.optimizer.type"] = "KMaXMuon"
    train_model(load_config(write_recipe("seeded_kmeans", folder), options), "run", amp=True)
    report["log"] = next(Path("run").glob("*/*.log")).read_text()
    report["tunes"] = torch.backends.cudnn.benchmark
    return report


def kept_bytes(model, data):
    """Of the tensors that a forward pass keeps for the backward one."""
    batch = model.train().data_preprocessor(data, True)
    with Footprint() as footprint:
        losses = model(**batch, mode="loss")
    assert losses
    return footprint.held


def one_of_two():
    """The second rank's image has no label at all."""
    model, data = case()
    data["data_samples"][1].gt_segments.ids.zero_()
    rank, whole = int(os.environ["RANK"]), copy.deepcopy(model)
    own = {key: values[rank : rank + 1] for key, values in data.items()}
    expected = training_step(whole, data)
    report = dict(bytes_alone=kept_bytes(copy.deepcopy(model), own))
    dist.init_process_group("gloo")
    report["bytes_shared"] = kept_bytes(copy.deepcopy(model), own)

    reduce = dist.all_reduce  # NCCL works on the device, so this is no transfer
    dist.all_reduce = lambda tensor: reduce(getattr(tensor, "values_", tensor))
    device.install()
    found = training_step(model.to(NAME), own)
    for values in found.values():
        dist.all_reduce(values.div_(2))
    for result, one in ((found, model), (expected, whole)):
        norms = [norm for norm in one.modules() if isinstance(norm, BatchNorm)]
        result["statistics"] = torch.cat([norm.running_var.cpu() for norm in norms])
    with patch("torch.batch_norm_update_stats", wraps=torch.batch_norm_update_stats) as statistics:
        report |= errors(found, expected) | counted(lambda: step(model, own))
    inputs = [call.args[0] for call in statistics.call_args_list]
    # CUDA gives each channel of such a tensor one block of threads.
    serial = [x for x in inputs if x.is_contiguous() and x.stride(1) > 1]
    report["most_for_a_block"] = max(x.numel() // x.shape[1] for x in serial)

    x = torch.randn(2, 4, 3, 3, device=NAME)
    outputs = []
    for values in (x.half().requires_grad_(), x.requires_grad_()):
        out = batch_norm(BatchNorm(4).to(NAME), values, gelu=True)
        outputs.append(torch.autograd.grad(out.square().sum(), values)[0].float().cpu())
    report["half"] = relative_error(*outputs)
    dist.destroy_process_group()
    return report
