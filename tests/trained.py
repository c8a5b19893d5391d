"""Trained models and their graphs. Each is made once a run, by whichever process asks first."""

import copy
from functools import cache
from pathlib import Path
from typing import NamedTuple

import torch
from filelock import FileLock

from mmkmax.apis import train_model
from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.scenes import write_scenes
from mmkmax.deployment.graph_cache import fingerprint
from mmkmax.deployment.network import Network
from mmkmax.deployment.onnx_graph import network_graph
from mmkmax.files.checkpoints import read_checkpoint
from mmkmax.fitting.writer import write_config
from mmkmax.models import KMaXModel
from tests.support import ROOT, SIZE


def shallow(head, first="KMaXAxialBlock"):
    """Fewer layers, since each takes seconds to export or to compile; an axial one most of all."""
    return {
        f"model.{head}.pixel_decoder.blocks": [first] + ["KMaXBottleneckBlock"] * 3,
        f"model.{head}.cluster_decoder.depths": [0, 1, 1],
        f"model.{head}.criterion.loss_instance.num_samples": 64,
    }


def untrained(kind, settings, **others):
    """A network of `transformers`, with nothing to download."""
    own = dict(library="transformers", kind=kind, settings=settings, mean=[0.5] * 3, std=[0.5] * 3)
    return dict(_delete_=True, type="HubBackbone", architecture=own, **others)


VIT = dict(hidden_size=32, num_hidden_layers=1, num_attention_heads=2, image_size=56)
DETAIL = dict(layer_type="basic", embedding_size=16, depths=[1] * 4, hidden_sizes=[16, 32, 32, 32])
RECIPES = dict(
    kmeans=("kmax-deeplab_small", 200, shallow("head") | {"model.merger.thing_threshold": 0.5}),
    seeded=(  # as it ships, but with no ImageNet weights to download or to freeze
        "kmax-deeplab_mobilenet-v2_small",
        150,
        {
            "model.backbone.init_cfg": None,
            "model.backbone.frozen_blocks": 0,
            "optim_wrapper.paramwise_cfg.backbone_lr_mult": 1.0,
        },
    ),
    seeded_kmeans=(  # as it ships, but on a tiny ViT of random weights, and with few layers
        "kmax-deeplab_dinov2-s_small",
        200,
        {
            "model.backbone.vit": untrained("dinov2", VIT, blocks=[1]),
            "model.backbone.detail": untrained("resnet", DETAIL),
            "model.head.kmeans_decoder.depths": [0, 1],
            "model.head.cluster_decoder.num_queries": 16,
            "train_dataloader.batch_size": 4,
        },
    ),
    semantic=("kmax-deeplab_small_semantic", 80, shallow("decode_head", "KMaXBottleneckBlock")),
)
RESIZING = "test_dataloader.dataset.pipeline.1"
TILES = {f"{RESIZING}.zoom": "native", f"{RESIZING}.size": (65, 65)}  # two for each scene


class Trained(NamedTuple):
    config: Path
    checkpoint: Path
    val: Split  # scenes that it has not seen


def once(folder, make):
    """Fill `folder` by `make(folder)`, unless another process has."""
    with FileLock(f"{folder}.lock"):
        if not (folder / "done").exists():
            folder.mkdir(exist_ok=True)
            make(folder)
            (folder / "done").touch()
    return folder


def write_recipe(head, folder):
    """Draw the scenes, and write a config that trains this head on them. It has not seen `val`."""
    base, steps, options = RECIPES[head]
    options = options | {
        "size": SIZE,
        "train_cfg.max_iters": steps,
        "train_cfg.val_interval": steps,
        "default_hooks.checkpoint.interval": steps,
        "param_scheduler.warmup": 10,
    }
    train, val = (
        Split(*write_scenes(folder, name, count, seed, SIZE))
        for name, count, seed in (("train", 40, 0), ("val", 6, 1))
    )
    write_config(base, train, val, folder / "config.py", options=options)
    return folder / "config.py"


def trained_model(root, head):
    folder = once(root / head, lambda own: train_model(write_recipe(head, own), own / "run"))
    val = Split(folder / "val.json", folder / "val_images", folder / "val")
    return Trained(folder / "config.py", folder / f"run/iter_{RECIPES[head][1]}.pth", val)


def remembering_graphs(root):
    """`network_graph`, for the tests that export one model in several ways."""

    def graph(network, size=None, *outputs):
        import onnx

        if type(network.model).dense_outputs is KMaXModel.dense_outputs:
            # The runtimes' graph is then the exported one, but for its outputs' names.
            network, outputs = Network(network.model, network.dtype), ()

        def export(folder):
            onnx.save(network_graph(network, size, *outputs), folder / "graph.onnx")

        return onnx.load(once(root / fingerprint(network, size), export) / "graph.onnx")

    return graph


def remembering_checkpoints(root):
    """`read_checkpoint`, which unpickles the trained and the released models once a process."""
    folders, read_once = (
        [ROOT / "tests", *(root / head for head in RECIPES)],
        cache(read_checkpoint),
    )

    def read(source):
        is_fixed = any(Path(source).is_relative_to(folder) for folder in folders)
        return _copied(read_once(str(source))) if is_fixed else read_checkpoint(source)

    return read


def _copied(value):
    """`deepcopy` takes nearly as long over tensors as loading them does."""
    if not isinstance(value, dict):
        return value.clone() if isinstance(value, torch.Tensor) else copy.deepcopy(value)
    copied = copy.copy(value)  # with a state's `_metadata`
    copied.update({key: _copied(item) for key, item in value.items()})
    return copied
