"""Time PQ over 500 images against MMDetection's `CocoPanopticMetric`, which needs panopticapi.

Both read the ground truth from PNG files, and get predictions as tensors.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mmkmax  # noqa: F401 (mmdet cannot be imported before it without compiled ops)

# isort: split
import numpy as np
import torch
from mmdet.evaluation import INSTANCE_OFFSET, CocoPanopticMetric
from synthetic import SIZE, random_segments

from mmkmax.evaluation import KMaXMetric
from mmkmax.files.annotations import AnnotationFile
from mmkmax.files.masks import read_segments
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.structures import known_classes

COUNT = 500
CLASSES = known_classes.coco()


def prediction(index: int) -> dict[str, Any]:
    segments = random_segments(index, noise=0.2)
    instances = np.arange(1, len(segments) + 1) * CLASSES.is_thing[segments.labels]
    values = np.append(len(CLASSES), segments.labels + INSTANCE_OFFSET * instances)[segments.ids]
    return dict(
        img_id=index,
        img_path=f"{index}.jpg",
        ori_shape=SIZE,
        pred_panoptic_seg=dict(sem_seg=torch.from_numpy(values)[None].int()),
    )


def ours(writer: PanopticWriter, samples: list[dict[str, Any]]) -> float:
    metric = KMaXMetric()
    metric.dataset_meta = CLASSES.metainfo()
    for record, sample in zip(AnnotationFile(writer.json_path).records(CLASSES), samples):
        path = writer.mask_folder / record.mask_name
        truth = read_segments(path, record.segment_ids, record.labels, record.crowd)
        metric.process(None, [dict(sample, gt_segments=truth.pack())])
    return metric.evaluate(COUNT)["PQ"]


def stock(writer: PanopticWriter, samples: list[dict[str, Any]]) -> float:
    metric = CocoPanopticMetric(str(writer.json_path), str(writer.mask_folder))
    metric.dataset_meta = CLASSES.metainfo()
    for sample in samples:
        metric.process(None, [sample])
    return metric.evaluate(COUNT)["coco_panoptic/PQ"]


def main() -> None:
    samples, results = [prediction(index) for index in range(COUNT)], []
    with TemporaryDirectory() as folder:
        writer = PanopticWriter(Path(folder, "truth.json"), CLASSES)
        writer.write_json(
            [writer.write_mask(i, f"{i}.jpg", str(i), random_segments(i)) for i in range(COUNT)]
        )
        for metric in (ours, stock):  # the stock one changes the predictions, so it goes last
            start = time.perf_counter()
            quality = metric(writer, samples)
            results.append((metric.__name__, quality, time.perf_counter() - start))
    for name, quality, seconds in results:
        print(f"{name}: PQ {quality:.4f} in {seconds:.2f} s, {results[1][2] / seconds:.1f}×")


if __name__ == "__main__":
    main()
