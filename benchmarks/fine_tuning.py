"""A fine-tuning recipe as a user runs it: new-config, train and test, for some seeds."""

import argparse
import time
from pathlib import Path

from benchmarks.commands import mmkmax
from mmkmax.files.checkpoints import latest_checkpoint


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to new-config.")
    parser.add_argument("data", type=Path, help="a folder from import-dataset")
    parser.add_argument("--out-dir", type=Path, required=True)
    parser.add_argument("--base", default="kmax-deeplab_mobilenet-v2_small")
    parser.add_argument("--weights", help="a copy of torchvision's MobileNetV2 file")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    args, flags = parser.parse_known_args()
    flags += "--base", args.base, "--data", args.data
    weights = [f"model.backbone.init_cfg.checkpoint={args.weights}"] * bool(args.weights)
    for seed in args.seeds:
        config, folder = args.out_dir / f"seed_{seed}.py", args.out_dir / str(seed)
        options = "--cfg-options", f"randomness.seed={seed}", *weights
        mmkmax("new-config", *flags, "--out", config, *options)
        start = time.perf_counter()
        mmkmax("train", config, "--work-dir", folder)
        print(f"Seed {seed} trained in {(time.perf_counter() - start) / 60:.1f} min", flush=True)
        # The last checkpoint, since the best one is chosen on the images that score it.
        mmkmax("test", config, latest_checkpoint(folder), "--work-dir", folder, "--explain")


if __name__ == "__main__":
    main()
