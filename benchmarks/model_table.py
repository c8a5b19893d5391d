"""Count each config's parameters and multiply-adds, and print them with docs/models.md's table.

With --metafiles it rewrites the OpenMMLab metafiles too.
"""

import sys
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
import yaml

from mmkmax.apis import load_config
from mmkmax.configuration.loading import config_root, shipped_configs
from mmkmax.files.tables import markdown_table
from mmkmax.measuring.cost import count_multiply_adds, count_parameters
from mmkmax.models.building import build
from mmkmax.weights.published import (
    ADE20K_641,
    ADE20K_1281,
    CITYSCAPES,
    COCO,
    METRICS,
    PUBLISHED,
    Recipe,
    config_name,
)

# For each recipe: the size that the paper counts at, and its multiply-adds in G for each model.
COUNTED: dict[Recipe, tuple[tuple[int, int], dict[str, int | None]]] = {
    COCO: (
        (801, 1201),
        {
            "r50": None,
            "r50_tf": 168,
            "max-s": 240,
            "convnext-t": None,
            "convnext-s": None,
            "convnext-b": 380,
            "convnext-l": 744,
            "convnext-l_drop-query": 749,
            "convnext-l_pseudo-labels": 744,
            "swin-t": None,
            "mobilenet-v3": None,
            "dinov2-s": None,
            "r50_cross-attention": 165,
            "r50_cross-attention-deep-supervision": None,
            "r50_dual-path-cross-attention": 175,
            "r50_dual-path-kmeans": 176,
            "r50_1-layer": 159,
            "r50_3-layers": 176,
            "max-s_cross-attention": 237,
            "max-s_cross-attention-deep-supervision": None,
            "max-s_dual-path-cross-attention": 247,
            "max-s_dual-path-kmeans": 248,
            "max-s_1-layer": 231,
            "max-s_3-layers": 248,
        },
    ),
    CITYSCAPES: (
        (1025, 2049),
        {
            "r50": None,
            "r50_tf": 434,
            "r50_release": None,
            "max-s": 602,
            "convnext-t": None,
            "convnext-s": None,
            "convnext-b": 858,
            "convnext-l": 1673,
            "swin-t": None,
            "mobilenet-v3": None,
            "dinov2-s": None,
        },
    ),
    ADE20K_641: (
        (641, 641),
        {
            "r50": None,
            "r50_tf": 75,
            "max-s": None,
            "convnext-t": None,
            "convnext-s": None,
            "convnext-b": None,
            "convnext-l": 333,
            "swin-t": None,
            "mobilenet-v3": None,
            "dinov2-s": None,
        },
    ),
    ADE20K_1281: ((1281, 1281), {"r50": None, "r50_tf": 295, "convnext-l": 1302}),
}
TASKS = dict(PQ="Panoptic Segmentation", AP="Instance Segmentation", mIoU="Semantic Segmentation")
COLLECTION = dict(
    Name="kMaX-DeepLab",
    Paper=dict(Title="k-means Mask Transformer", URL="https://arxiv.org/abs/2207.04044"),
    README="docs/models.md",
)
METAFILE_HEADER = """\
# Written by benchmarks/model_table.py. Any results and weights are the authors'; their files need
# `mmkmax convert-checkpoint`, which the word `pretrained` runs for you.
# A model without `Results` has no published result for that exact config.
"""


@cache
def costs(name: str, size: tuple[int, int]) -> tuple[int, int]:
    # Only shapes matter, so the weights are never drawn.
    with patch("torch.nn.init.trunc_normal_"):
        model = build(load_config(name).model).to("meta").eval()
    inputs = torch.empty(1, 3, *size, device="meta")
    return count_parameters(model), count_multiply_adds(model, inputs)


def checkpoint_table() -> str:
    rows = [["config", "from", *METRICS], ["---"] * 2 + ["---:"] * len(METRICS)]
    for one in PUBLISHED.values():
        figures = (str(one.figures.get(metric, "")) for metric in METRICS)
        rows.append([f"`{one.config}`", f"[{one.source.name}]({one.address})", *figures])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def metafile_entry(name: str, size: tuple[int, int]) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "Name": name,
        "In Collection": COLLECTION["Name"],
        "Config": shipped_configs()[name].relative_to(config_root().parent).as_posix(),
        "Metadata": dict(zip(("Parameters", "FLOPs"), costs(name, size))),
    }
    if record := PUBLISHED.get(name):
        entry["Metadata"]["Terms"] = record.terms
        entry["Results"] = [
            dict(Task=TASKS[metric], Dataset=record.dataset, Metrics={metric: value})
            for metric, value in record.figures.items()
        ]
        entry["Weights"] = record.address
        entry["Converted From"] = dict(Weights=record.address, Code=record.source.project)
    return entry


def write_metafiles() -> None:
    metafiles: dict[Path, list[dict[str, Any]]] = {}
    for recipe, (size, models) in COUNTED.items():
        names = [config_name(model, recipe) for model in models]
        for name in dict.fromkeys(names + [name for name in PUBLISHED if recipe.name in name]):
            folder = shipped_configs()[name].parent
            metafiles.setdefault(folder, []).append(metafile_entry(name, size))
    for folder, entries in metafiles.items():
        collections = dict(Collections=[COLLECTION]) if folder.name == "kmax_deeplab" else {}
        text = yaml.safe_dump(collections | dict(Models=entries), sort_keys=False)
        (folder / "metafile.yml").write_text(METAFILE_HEADER + text)


def main() -> None:
    print(f"{checkpoint_table()}\n")
    for recipe, (size, models) in COUNTED.items():
        rows: list[list[Any]] = [["model", "parameters", "G multiply-adds", "paper's G"]]
        for model, published in models.items():
            parameters, multiply_adds = costs(config_name(model, recipe), size)
            rows.append([model, parameters, multiply_adds / 1e9, published or ""])
        print(f"{recipe.name}\n\n{markdown_table(rows)}\n", flush=True)
    if "--metafiles" in sys.argv:
        write_metafiles()


if __name__ == "__main__":
    main()
