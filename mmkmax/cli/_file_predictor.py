"""Predicting on files, with results in COCO panoptic format."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from mmkmax.apis.inferencer import KMaXInferencer
from mmkmax.deployment.semantic import kmax_head
from mmkmax.errors import InputError
from mmkmax.files.background import read_ahead, writing_behind
from mmkmax.files.images import write_image
from mmkmax.files.names import IMAGE_SUFFIXES, image_ids, list_images, output_stems
from mmkmax.files.prediction_folder import PICTURE_KINDS, PredictionFolder
from mmkmax.files.video import VIDEO_SUFFIXES, Video, VideoWriter, is_video
from mmkmax.models.heads import KMaXHead
from mmkmax.structures import Segments
from mmkmax.visualization.clusters import draw_clusters
from mmkmax.visualization.overlay import draw_segments


class _Input(NamedTuple):
    name: str
    stem: str
    image_id: int | str


class _Read(NamedTuple):
    image: np.ndarray  # BGR
    batch: dict[str, Any]


class _Result(NamedTuple):
    segments: Segments
    scores: list[float]
    clusters: tuple[Any, Any] | None  # each layer's mask logits, and the image's share of them


class FilePredictor:
    """Writes `predictions.json`, `predictions/`, `pictures/` and `clusters/` in `out_dir`."""

    def __init__(
        self, inferencer: KMaXInferencer, out_dir: Path, pictures: bool, show_clusters: bool
    ) -> None:
        if show_clusters and not isinstance(kmax_head(inferencer.model), KMaXHead):
            raise InputError("--show-clusters draws k-means layers, and this model's head has none")
        self.inferencer = inferencer
        self.kinds = [kind for kind, on in zip(PICTURE_KINDS, (pictures, show_clusters)) if on]
        self.results = PredictionFolder(out_dir, inferencer.classes)

    def run(self, source: Path) -> list[str]:
        """Process a file or a folder, and return the errors of the files that were unreadable."""
        folder, names = self._list(source)
        stems, errors = output_stems(names, is_video), []
        self.results.check_room([folder / name for name in names], stems, self.kinds)
        jobs = list(map(_Input, names, stems, image_ids(stems)))
        images = read_ahead(self._images([folder / name for name in names]))
        try:
            with writing_behind() as write:
                for job, read in zip(tqdm(jobs, unit="file", disable=None), images):
                    try:
                        if isinstance(read, InputError):
                            raise read
                        if read is None:
                            write(lambda: None)  # so that results stay in order
                            self._video(folder / job.name, job)
                        else:
                            write(self._write, job, read.image, self._predict(job, read), {})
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

    def _images(self, paths: Sequence[Path]) -> Iterator[_Read | InputError | None]:
        """None stands for a video."""
        for path in paths:
            try:
                yield None if is_video(path) else self._prepared(self.inferencer.read(path))
            except InputError as error:
                yield error

    def _prepared(self, image: np.ndarray) -> _Read:
        return _Read(image, self.inferencer.collate_fn([self.inferencer.pipeline(image)]))

    def _video(self, path: Path, job: _Input) -> None:
        video = Video(path)
        self.results.remove_frames(job.stem)
        with ExitStack() as stack:
            writers = {}
            for kind in self.kinds:
                writer = VideoWriter(self.results.picture_path(kind, job.stem, True), video.rate)
                writers[kind] = stack.enter_context(closing(writer)).write
            write = stack.enter_context(writing_behind())
            frames = tqdm(video, unit="frame", leave=False, disable=None)
            for index, read in enumerate(read_ahead(map(self._prepared, frames))):
                stem = f"{job.stem}/{index:06}"
                frame = _Input(f"{job.name}#{index}", stem, stem)
                write(self._write, frame, read.image, self._predict(frame, read), writers)

    def _predict(self, job: _Input, read: _Read) -> _Result:
        head, outputs = kmax_head(self.inferencer.model), []
        with ExitStack() as stack:
            if "clusters" in self.kinds:
                hook = head.register_forward_hook(lambda *call: outputs.append(call[-1]))
                stack.enter_context(hook)
            (sample,) = self.inferencer.forward(read.batch)
        clusters = None
        if "clusters" in self.kinds:
            if len(outputs) != 1:
                raise InputError(f"{job.name}: --show-clusters cannot draw tiles")
            logits = [one.mask_logits[0] for one in (*outputs[0].layers, outputs[0].final)]
            padded = sample.get("batch_input_shape") or sample.pad_shape
            clusters = logits, np.divide(sample.img_shape[:2], padded)
        scores = sample.pred_segments_info.scores.tolist()
        return _Result(self.inferencer.segments_of(sample), scores, clusters)

    def _write(
        self,
        job: _Input,
        image: np.ndarray,
        result: _Result,
        videos: Mapping[str, Callable[..., Any]],
    ) -> None:
        """The mask, and each kind of picture: to its video if it has one, or else to a file."""
        segments, scores, clusters = result
        self.results.add(job.image_id, job.name, job.stem, segments, scores)
        overlay = partial(
            draw_segments, segments=segments, classes=self.inferencer.classes, scores=scores
        )
        rgb = image[..., ::-1]
        for kind in self.kinds:
            if kind == "clusters" and clusters:
                picture = draw_clusters(rgb, *clusters, overlay)
            else:
                picture = overlay(rgb)
            if videos:
                videos[kind](picture)
            else:
                write_image(self.results.picture_path(kind, job.stem, False), picture)
