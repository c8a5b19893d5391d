"""Export a model of each backbone family at its full size, and print the check's errors.

Weights are the parity tests' where those have the model, and otherwise are drawn at random.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch

from mmkmax.apis import export_onnx, load_model
from mmkmax.weights import deeplab2, release
from mmkmax.weights.published import CITYSCAPES, COCO, config_name
from tests.parity import release_state, write_tf_checkpoint
from tests.support import calibrated, stirred

FAMILIES = {  # the recipe, and the parity case
    "r50": (COCO, "coco_r50"),
    "convnext-t": (COCO, "coco_convnext-t"),
    "max-s_tf": (COCO, "tf_coco_max-s"),
    "r50_tf": (CITYSCAPES, "tf_cityscapes_r50"),
    "swin-t": (COCO, None),
    "mobilenet-v3": (COCO, None),
}


def model_of(family: str, folder: Path) -> Any:
    torch.manual_seed(0)
    recipe, case = FAMILIES[family]
    model = load_model(config_name(family, recipe), device="cpu")
    if case is None:
        return calibrated(stirred(model))
    if case.startswith("tf_"):
        model.load_state_dict(deeplab2.convert_state(write_tf_checkpoint(case, folder), model))
    else:
        model.load_state_dict(release.convert_state(release_state(case), model, case))
    return model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=[*FAMILIES], default=[*FAMILIES])
    parser.add_argument("--precision", choices=["fp32", "fp16"], default="fp32")
    parser.add_argument("--whole", action="store_true")
    args = parser.parse_args()
    for family in args.families:
        with TemporaryDirectory() as folder:
            model, start = model_of(family, Path(folder)), time.perf_counter()
            errors = export_onnx(
                model, Path(folder, "model.onnx"), whole=args.whole, precision=args.precision
            )
        print(f"{family}: {errors}, in {time.perf_counter() - start:.0f} s", flush=True)
