"""Predicting on files, with results in COCO panoptic format."""

import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mmkmax.apis.inferencer import KMaXInferencer
from mmkmax.deployment.semantic import kmax_head
from mmkmax.errors import InputError
from mmkmax.files.images import write_image
from mmkmax.files.names import IMAGE_SUFFIXES, image_ids, list_images, output_stems
from mmkmax.files.prediction_folder import PICTURE_KINDS, PredictionFolder
from mmkmax.files.video import VIDEO_SUFFIXES, Video, VideoWriter, is_video
from mmkmax.models.heads import KMaXHead
from mmkmax.visualization.clusters import draw_clusters
from mmkmax.visualization.overlay import draw_segments


class FilePredictor:
    """Writes `predictions.json`, `predictions/`, `pictures/` and `clusters/` in `out_dir`."""

    def __init__(
        self, inferencer: KMaXInferencer, out_dir: Path, pictures: bool, show_clusters: bool
    ) -> None:
        if show_clusters and not isinstance(kmax_head(inferencer.model), KMaXHead):
            raise InputError("--show-clusters draws the layers of a `KMaXHead`, and there is none")
        self.inferencer = inferencer
        self.kinds = [kind for kind, on in zip(PICTURE_KINDS, (pictures, show_clusters)) if on]
        self.results = PredictionFolder(out_dir, inferencer.classes)

    def run(self, source: Path) -> list[str]:
        """Process a file or a folder, and return the errors of the files that were unreadable."""
        folder, names = self._list(source)
        stems, errors = output_stems(names, is_video), []
        self.results.check_room([folder / name for name in names], stems, self.kinds)
        jobs = list(zip(names, stems, image_ids(stems)))
        try:
            for name, stem, image_id in tqdm(jobs, unit="file", disable=None):
                try:
                    if is_video(name):
                        self._video(folder / name, name, stem)
                    else:
                        self._image(folder / name, name, stem, image_id)
                except InputError as error:
                    tqdm.write(f"error: {error}", sys.stderr)
                    errors.append(str(error))
        finally:
            if self.results.added:  # an interrupted run keeps what it did
                self.results.save()
        return errors

    def _list(self, source: Path) -> tuple[Path, list[str]]:
        if not source.exists():
            raise InputError(f"{source}: no such file or folder")
        if not source.is_dir():
            return source.parent, [source.name]
        names = list_images(source, IMAGE_SUFFIXES | VIDEO_SUFFIXES)
        inputs = [name for name in names if not self.results.is_result(source / name)]
        if not inputs:
            raise InputError(f"{source}: the folder has only results; choose another --out-dir")
        return source, inputs

    def _image(self, path: Path, name: str, stem: str, image_id: int | str) -> None:
        pictures = self._predict(self.inferencer.read(path), name, stem, image_id)
        for kind in self.kinds:
            write_image(self.results.picture_path(kind, stem, False), pictures[kind])

    def _video(self, path: Path, name: str, stem: str) -> None:
        video = Video(path)
        self.results.remove_frames(stem)
        with ExitStack() as stack:
            writers = {}
            for kind in self.kinds:
                writer = VideoWriter(self.results.picture_path(kind, stem, True), video.rate)
                writers[kind] = stack.enter_context(closing(writer))
            for index, frame in enumerate(tqdm(video, unit="frame", leave=False, disable=None)):
                frame_stem = f"{stem}/{index:06}"
                pictures = self._predict(frame, f"{name}#{index}", frame_stem, frame_stem)
                for kind, writer in writers.items():
                    writer.write(pictures[kind])

    def _predict(
        self, image: np.ndarray, name: str, stem: str, image_id: int | str
    ) -> dict[str, np.ndarray]:
        """Add one image's mask to the results, and return its pictures by kind."""
        head, outputs = kmax_head(self.inferencer.model), []
        sample: Any
        with ExitStack() as stack:
            if "clusters" in self.kinds:
                hook = head.register_forward_hook(lambda *call: outputs.append(call[-1]))
                stack.enter_context(hook)
            (sample,) = self.inferencer(image, return_datasamples=True)["predictions"]
        if "clusters" in self.kinds and len(outputs) != 1:
            raise InputError(f"{name}: --show-clusters cannot draw tiles")
        segments = self.inferencer.segments_of(sample)
        scores = sample.pred_segments_info.scores.tolist()
        self.results.add(image_id, name, stem, segments, scores)

        rgb, pictures = image[..., ::-1], {}
        overlay = partial(
            draw_segments, segments=segments, classes=self.inferencer.classes, scores=scores
        )
        if "pictures" in self.kinds:
            pictures["pictures"] = overlay(rgb)
        if "clusters" in self.kinds:
            logits = [one.mask_logits[0] for one in (*outputs[0].layers, outputs[0].final)]
            share = np.divide(
                sample.img_shape[:2], sample.get("batch_input_shape") or sample.pad_shape
            )
            pictures["clusters"] = draw_clusters(rgb, logits, share, overlay)
        return pictures
