"""Count each config's parameters and multiply-adds, and print the tables of docs/models.md.

With --metafiles it rewrites the OpenMMLab metafiles too.
"""

import sys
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

# By the end of a config's name: the size that the paper counts at, and for each backbone and
# variant the authors' figures: multiply-adds in G, then accuracy in the paper and in the release.
PUBLISHED: dict[str, tuple[tuple[int, int], dict[str, tuple[int | None, str, str]]]] = {
    "16xb4-150k_coco-1281x1281": (
        (801, 1201),
        {
            "r50": (168, "53.0", "53.3"),
            "max-s": (240, "56.2", ""),
            "convnext-t": (None, "55.3", "55.5"),
            "convnext-s": (None, "56.3", "56.7"),
            "convnext-b": (380, "57.2", "57.2"),
            "convnext-l": (744, "57.9", "57.9"),
            "convnext-l_drop-query": (749, "58.0", ""),
            "convnext-l_pseudo-labels": (744, "58.1", ""),
            "swin-t": (None, "", ""),
            "mobilenet-v3": (None, "", ""),
            "r50_cross-attention": (165, "47.5", ""),
            "r50_cross-attention-deep-supervision": (None, "", ""),
            "r50_dual-path-cross-attention": (175, "48.0", ""),
            "r50_dual-path-kmeans": (176, "53.0", ""),
            "r50_1-layer": (159, "52.5", ""),
            "r50_3-layers": (176, "52.8", ""),
            "max-s_cross-attention": (237, "52.0", ""),
            "max-s_cross-attention-deep-supervision": (None, "", ""),
            "max-s_dual-path-cross-attention": (247, "52.3", ""),
            "max-s_dual-path-kmeans": (248, "56.2", ""),
            "max-s_1-layer": (231, "55.8", ""),
            "max-s_3-layers": (248, "56.0", ""),
        },
    ),
    "16xb2-60k_cityscapes-1025x2049": (
        (1025, 2049),
        {
            "r50": (434, "64.3 / 38.5 / 79.7", ""),
            "r50_release": (None, "", "63.5 / 38.6 / 79.5"),
            "max-s": (602, "66.4 / 41.6 / 82.1", ""),
            "convnext-t": (None, "66.3 / 41.2 / 82.6", ""),
            "convnext-s": (None, "67.3 / 42.6 / 83.1", ""),
            "convnext-b": (858, "68.0 / 43.0 / 83.1", ""),
            "convnext-l": (1673, "68.4 / 44.0 / 83.5", "68.4 / 45.1 / 83.0"),
        },
    ),
    "8xb8-100k_ade20k-641x641": (
        (641, 641),
        {"r50": (75, "41.5 / 45.0", ""), "convnext-l": (333, "48.7 / 54.8", "")},
    ),
    "16xb4-100k_ade20k-1281x1281": (
        (1281, 1281),
        {"r50": (295, "42.3 / 45.3", "42.2"), "convnext-l": (1302, "50.9 / 55.2", "50.0")},
    ),
}
COLLECTION = dict(
    Name="kMaX-DeepLab",
    Paper=dict(Title="k-means Mask Transformer", URL="https://arxiv.org/abs/2207.04044"),
    README="docs/models.md",
)


def costs(name: str, size: tuple[int, int]) -> tuple[int, int]:
    # Only shapes matter, so the weights are never drawn.
    with patch("torch.nn.init.trunc_normal_"):
        model = build(load_config(name).model).to("meta").eval()
    inputs = torch.empty(1, 3, *size, device="meta")
    return count_parameters(model), count_multiply_adds(model, inputs)


def main() -> None:
    metafiles: dict[Path, list[dict[str, Any]]] = {}
    for recipe, (size, models) in PUBLISHED.items():
        rows: list[list[Any]] = [
            ["model", "parameters", "G multiply-adds", "paper's G", "paper", "release"]
        ]
        for model, (published, *accuracy) in models.items():
            backbone, _, variant = model.partition("_")
            name = "_".join(filter(None, ("kmax-deeplab", backbone, recipe, variant)))
            parameters, multiply_adds = costs(name, size)
            rows.append([model, parameters, multiply_adds / 1e9, published or "", *accuracy])
            path = shipped_configs()[name]
            # No `Results` or `Weights`: the accuracy is the authors', from their checkpoints.
            metafiles.setdefault(path.parent, []).append(
                {
                    "Name": name,
                    "In Collection": COLLECTION["Name"],
                    "Config": path.relative_to(config_root().parent).as_posix(),
                    "Metadata": dict(Parameters=parameters, FLOPs=multiply_adds),
                }
            )
        print(f"{recipe}\n\n{markdown_table(rows)}\n", flush=True)
    for folder, entries in metafiles.items() if "--metafiles" in sys.argv else ():
        collections = dict(Collections=[COLLECTION]) if folder.name == "kmax_deeplab" else {}
        text = yaml.safe_dump(collections | dict(Models=entries), sort_keys=False)
        (folder / "metafile.yml").write_text(text)


if __name__ == "__main__":
    main()
