"""Samples a second that one worker makes with COCO's training pipeline, copy-paste included.

Usage: data_loading.py COCO_FOLDER, of which it reads val2017.
"""

import sys
import time

import cv2
import numpy as np
import torch
from mmdet.registry import DATASETS

from mmkmax.apis import load_config
from mmkmax.compat.allocator import keep_freed_memory
from mmkmax.measuring.workloads import KMAX

COUNT = 300


def main(root: str) -> None:
    torch.set_num_threads(1)
    cv2.setNumThreads(0)
    keep_freed_memory()
    np.random.seed(0)
    cfg = load_config(KMAX)
    cfg.train_dataloader.dataset.pipeline[2].cache_gb = 0  # the whole of COCO is not cached
    files = {key: cfg.val_dataloader.dataset[key] for key in ("ann_file", "data_prefix")}
    dataset = DATASETS.build(
        dict(cfg.train_dataloader.dataset, data_root=root, _scope_="mmdet", **files)
    )
    start = time.perf_counter()
    for index in range(COUNT):
        dataset[index % len(dataset)]
    print(f"{COUNT / (time.perf_counter() - start):.1f} samples a second")


if __name__ == "__main__":
    main(sys.argv[1])
