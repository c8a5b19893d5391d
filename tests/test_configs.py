import re
from collections import ChainMap
from itertools import product

import pytest
import torch
import yaml
from mmengine.dataset import Compose
from mmengine.registry import DefaultScope
from torch.overrides import TorchFunctionMode

from mmkmax.configuration.loading import find_config, load_config, shipped_configs
from mmkmax.configuration.parts import dataset_configs
from mmkmax.errors import InputError
from mmkmax.measuring.cost import count_multiply_adds, count_parameters
from mmkmax.models.layers.conv import Classifier
from mmkmax.weights.published import PUBLISHED
from tests.support import R50, ROOT, SIZE, build_model, stirred, striped_samples


def coco(backbone, suffix=""):
    return f"kmax-deeplab_{backbone}_16xb4-150k_coco-1281x1281{suffix}"


def cityscapes(backbone):
    return f"kmax-deeplab_{backbone}_16xb2-60k_cityscapes-1025x2049"


class WithoutFilling(TorchFunctionMode):
    """Even with no numbers, the functions that fill a weight take most of the time."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if re.fullmatch(r"(\w*(uniform|normal)|erfinv|mul|fill|constant|zero)_", function.__name__):
            return args[0] if args else kwargs["tensor"]
        return function(*args, **kwargs or {})


def shapes_only(config):
    """The model without its numbers, which is quick to build at any size."""
    with pytest.MonkeyPatch.context() as patch, torch.device("meta"), WithoutFilling():
        linspace = torch.linspace  # backbones read their drop-path rates from one
        patch.setattr(torch, "linspace", lambda *args: linspace(*args, device="cpu"))
        return build_model(config).to("meta").eval()


CLASS_COUNTS = dict(coco=133, cityscapes=19, ade20k=150)


def test_each_backbone_has_a_config_for_each_dataset():
    backbones = ["r50", "max-s", *(f"convnext-{size}" for size in "tsbl"), "swin-t", "mobilenet-v3"]
    backbones.append("dinov2-s")
    pattern = r"kmax-deeplab_([^_]+)_\d+xb\d+-\d+k_(\w+)-\d+x\d+\.py"
    found = (re.fullmatch(pattern, path.name) for path in (ROOT / "configs/kmax_deeplab").iterdir())
    assert {one.groups() for one in found if one} == set(product(backbones, CLASS_COUNTS))


@pytest.mark.parametrize("name", shipped_configs())
def test_every_config_builds_with_its_datasets_classes(name):
    cfg = load_config(name)
    model = shapes_only(cfg)
    assert count_parameters(model) > 1e6
    if not name.endswith(("_small", "_small_semantic", "_in21k")):  # those name no benchmark
        (count,) = (count for data, count in CLASS_COUNTS.items() if f"_{data}-" in name)
        layers = {key: one for key, one in model.named_modules() if isinstance(one, Classifier)}
        assert {len(one.weight) for key, one in layers.items() if "predictor" in key} == {count + 1}
        assert {len(one.weight) for one in layers.values()} <= {count, count + 1}
        for loader in (cfg.train_dataloader, cfg.test_dataloader):
            for dataset in dataset_configs(loader.dataset):
                assert dataset.get("classes") == cfg.model.get("classes")
    with DefaultScope.overwrite_default_scope(cfg.default_scope):
        for loader in filter(None, (cfg.train_dataloader, cfg.get("test_dataloader"))):
            for dataset in dataset_configs(loader.dataset):
                assert Compose(dataset.pipeline).transforms


@pytest.mark.parametrize(
    ("backbone", "own", "whole"),
    [
        ("r50", 23_508_032, 56_580_120),
        ("max-s", 41_343_424, 74_415_512),
        ("convnext-t", 27_818_592, 60_937_080),
        ("convnext-s", 49_453_152, 82_571_640),
        ("convnext-b", 87_564_416, 121_513_304),
        ("convnext-l", 196_227_264, 231_836_952),
    ],
)
def test_parameter_counts(backbone, own, whole):
    model = shapes_only(coco(backbone))
    assert (count_parameters(model.backbone), count_parameters(model)) == (own, whole)
    if backbone == "r50":
        assert count_parameters(model.head.pixel_decoder) == 21_151_040


@pytest.mark.parametrize(
    ("suffix", "millions"),
    [
        ("_cross-attention", 55.3),
        ("_cross-attention-deep-supervision", 56.4),
        ("_dual-path-cross-attention", 57.4),
        ("_dual-path-kmeans", 58.6),
    ],
)
def test_ablation_parameter_counts(suffix, millions):
    assert round(count_parameters(shapes_only(coco("r50", suffix))) / 1e6, 1) == millions


@pytest.mark.parametrize(
    ("config", "size", "paper"),
    [
        (coco("r50"), (801, 1201), 168),
        (coco("max-s"), (801, 1201), 240),
        (coco("convnext-l"), (801, 1201), 744),
        (cityscapes("convnext-b"), (1025, 2049), 858),
        ("kmax-deeplab_r50_8xb8-100k_ade20k-641x641", (641, 641), 75),
    ],
)
def test_multiply_adds_are_the_papers(config, size, paper):
    inputs = torch.empty(1, 3, *size, device="meta")
    assert count_multiply_adds(shapes_only(config), inputs) / 1e9 == pytest.approx(paper, rel=0.05)


VARIANTS = [
    *(coco(backbone) for backbone in ("r50", "max-s", "convnext-t", "swin-t", "mobilenet-v3")),
    *(cityscapes(backbone) for backbone in ("r50", "max-s", "convnext-t", "dinov2-s")),
    *(name for name, path in shipped_configs().items() if path.match("ablations/*_r50_*")),
    coco("convnext-l", "_drop-query"),
    coco("r50", "_tf"),
]


@pytest.mark.parametrize("name", VARIANTS)
def test_every_parameter_gets_a_gradient_and_the_model_predicts(name):
    options = {"model.head.cluster_decoder.layer.drop_path": 0.0}
    if name.partition("_")[2].startswith(("convnext", "swin", "max-s")):
        options["model.backbone.drop_path_rate"] = 0.0
    if "convnext-l" in name:  # the variant is in the head; the full backbone only takes longer
        options |= {"model.backbone.arch": "atto", "model.head.in_channels": [40, 80, 160, 320]}
    if "_r50_" in name and shipped_configs()[name].match("ablations/*"):  # likewise
        options |= {"model.backbone.base_channels": 8, "model.head.in_channels": [32, 64, 128, 256]}
        options["model.head.pixel_decoder.channels"] = [64, 32, 32, 16]
    model = stirred(build_model(name, options)).train()
    inputs = torch.randn(2, 3, *SIZE)
    model.parse_losses(model(inputs, striped_samples(2), mode="loss"))[0].backward()
    for key, parameter in model.named_parameters():
        if "mask_token" in key:  # only DINOv2's own pre-training uses it
            continue
        assert parameter.grad is not None and parameter.grad.isfinite().all(), key
        assert parameter.dim() == 1 or parameter.grad.any(), key
    with torch.no_grad():
        (result,) = model.eval()(inputs[:1], mode="predict")
    assert result.pred_panoptic_seg.shape == result.pred_sem_seg.shape == SIZE


def test_max_s_trains_as_a_classifier():
    from mmpretrain.structures import DataSample

    model = build_model("max-s_16xb64-90e_in21k", {"model.head.num_classes": 5}).train()
    samples = [DataSample().set_gt_label(label) for label in (1, 3)]
    model(torch.randn(2, 3, 64, 64), samples, mode="loss")["loss"].backward()
    assert all(parameter.grad is not None for parameter in model.parameters())


def test_configs_are_found_by_name_but_a_wrong_path_is_no_name():
    path = ROOT / "configs" / "kmax_deeplab" / f"{R50}.py"
    assert find_config(R50) == find_config(f"configs/kmax_deeplab/{R50}.py") == path
    with pytest.raises(InputError, match="no such config"):
        find_config(f"mine/{R50}.py")


def test_the_model_index_lists_real_configs():
    index = yaml.safe_load((ROOT / "model-index.yml").read_text())
    models = [
        m for file in index["Import"] for m in yaml.safe_load((ROOT / file).read_text())["Models"]
    ]
    assert len(models) > 20
    for model in models:
        assert ROOT / model["Config"] == find_config(model["Name"])
    listed = {
        model["Name"]: (model["Weights"], dict(ChainMap(*(r["Metrics"] for r in model["Results"]))))
        for model in models
        if "Weights" in model
    }
    assert listed == {name: (one.address, one.figures) for name, one in PUBLISHED.items()}


def test_the_attention_study_has_the_papers_head_on_the_dinov2_bases_backbone():
    study = load_config(ROOT / "benchmarks/configs/learned_centers_dinov2.py").model
    assert study.backbone == load_config("kmax-deeplab_dinov2-s_small").model.backbone
    assert study.head == load_config("kmax-deeplab_small").model.head
