"""What the tests share."""

import importlib.util
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from mmdet.structures import DetDataSample
from mmengine.registry import MODELS
from PIL import Image

from mmkmax.cli import main
from mmkmax.configuration.loading import load_config
from mmkmax.structures import Segments
from mmkmax.structures.promise import Promise

ROOT = Path(__file__).parents[1]
R50 = "kmax-deeplab_r50_16xb4-150k_coco-1281x1281"
CITYSCAPES = "kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049"
SMALL = "kmax-deeplab_small"
SIZE = (65, 97)
NO_VALIDATION = dict.fromkeys(["val_cfg", "val_dataloader", "val_evaluator"])


def build_model(config, options=None):
    cfg = load_config(config, options)
    return MODELS.build({"_scope_": cfg.default_scope, **cfg.model})


def named_classes(*names, things=()):
    return [dict(name=name, isthing=name in things) for name in names]


def small_model(options=None):
    """Four mixed classes, and no residual branch left at 0, so that every part matters."""
    torch.manual_seed(0)
    classes = named_classes(*"abcd", things="bd")
    return stirred(build_model(SMALL, {"model.classes": classes, **(options or {})}))


def stirred(model):
    for module in model.modules():
        if isinstance(module, torch.nn.modules.batchnorm._BatchNorm):
            module.weight.data.uniform_(0.3, 0.8)
            module.bias.data.normal_(0, 0.1)
    return model


def calibrated(model):
    """In eval mode, with norm statistics that suit random input."""
    with torch.no_grad():
        for _ in range(20):
            model.train()(torch.randn(2, 3, *SIZE))
    return model.eval()


def segments(ids, labels, crowd=None):
    crowd = [False] * len(labels) if crowd is None else crowd
    return Segments(np.array(ids, np.int16), np.array(labels, np.int64), np.array(crowd, bool))


def striped_samples(count, size=SIZE, labels=(0, 1, 1, 2)):
    ids = np.tile(np.arange(size[1]) * (len(labels) + 1) // size[1], (size[0], 1))
    return [DetDataSample(gt_segments=segments(ids, labels).pack()) for _ in range(count)]


def relative_error(found, expected):
    return ((found - expected).norm() / expected.norm()).item()


def run(*arguments):
    """Run a command in this process, and return its exit status."""
    return main([str(argument) for argument in arguments])


def tool(name, *arguments):
    return [sys.executable, str(ROOT / "tools" / f"{name}.py"), *map(str, arguments)]


def load_json(path):
    return json.loads(Path(path).read_text())


def save_mask(path, ids):
    ids = np.asarray(ids)
    path.parent.mkdir(parents=True, exist_ok=True)
    colors = np.stack([ids % 256, ids // 256 % 256, ids // 65536], -1).astype(np.uint8)
    Image.fromarray(colors).save(path)


def real_data(relative):
    if "MMKMAX_TEST_DATA" not in os.environ:
        pytest.skip("needs real photographs, in the folder that MMKMAX_TEST_DATA names")
    return Path(os.environ["MMKMAX_TEST_DATA"], relative)


def official_pq_module():
    """panopticapi's evaluation, kept out of `sys.path` so that nothing else can come to need it."""
    folder = Path(sys.prefix, "oracles")
    if not (folder / "panopticapi").is_dir():
        pytest.skip("needs the panopticapi oracle, which `make install` provides")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        module = importlib.import_module("panopticapi.evaluation")
    for name in [name for name in sys.modules if name.startswith("panopticapi")]:
        del sys.modules[name]
    return module


def promise(classes, class_masks=(), names="abcd", **more):
    """What a set promises of the classes `names`: it labels `classes`, and some as class masks."""
    return Promise(*(np.isin([*names], [*own]) for own in (classes, class_masks)), **more)
