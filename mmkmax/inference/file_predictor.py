"""Predicting on files, with results in COCO panoptic format."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from mmkmax.errors import InputError
from mmkmax.files.background import read_ahead, writing_behind
from mmkmax.files.images import write_image
from mmkmax.files.names import IMAGE_SUFFIXES, image_ids, list_images, output_stems
from mmkmax.files.prediction_folder import PICTURE_KINDS, PredictionFolder
from mmkmax.files.video import VIDEO_SUFFIXES, Video, VideoWriter, is_video
from mmkmax.inference.clusters import with_clusters
from mmkmax.inference.inferencer import KMaXInferencer
from mmkmax.predictors import Result, View, predictor_for
from mmkmax.visualization.clusters import draw_clusters
from mmkmax.visualization.overlay import draw_segments


class _Input(NamedTuple):
    name: str
    stem: str
    image_id: int | str


class _Read(NamedTuple):
    image: np.ndarray  # BGR
    batch: dict[str, Any]


class FilePredictor:
    """Writes `predictions.json`, `predictions/`, `pictures/` and `clusters/` in `out_dir`."""

    def __init__(
        self, inferencer: KMaXInferencer, out_dir: Path, pictures: bool, show_clusters: bool
    ) -> None:
        self.inferencer = inferencer
        self._clusters = with_clusters(inferencer.model) if show_clusters else None
        self.kinds = [kind for kind, on in zip(PICTURE_KINDS, (pictures, show_clusters)) if on]
        self.results = PredictionFolder(out_dir, inferencer.classes)
        self.segment_count = 0

    def run(self, source: Path) -> list[str]:
        """Process a file or a folder, and return the errors of the files that failed."""
        folder, names = self._list(source)
        stems = output_stems(names, is_video)
        self.results.check_room([folder / name for name in names], stems, self.kinds)
        jobs = list(map(_Input, names, stems, image_ids(stems)))
        images = read_ahead(self._images([folder / name for name in names]))
        errors: list[str] = []

        @contextmanager
        def reporting() -> Iterator[None]:
            try:
                yield
            except InputError as error:
                tqdm.write(f"error: {error}", sys.stderr)
                errors.append(str(error))

        try:
            with writing_behind() as write:
                for job, read in zip(tqdm(jobs, unit="file", disable=None), images):
                    with reporting():
                        if isinstance(read, InputError):
                            raise read
                        if read is None:
                            write(lambda: None)  # so that results stay in order
                            self._video(folder / job.name, job)
                        else:  # reported in its own thread, or it would cost the next image too
                            write(reporting()(self._write), job, read.image, self._predict(read))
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
                write(self._write, frame, read.image, self._predict(read), writers)

    def _predict(self, read: _Read) -> Result:
        if self._clusters is None:
            return Result.of(self.inferencer.forward(read.batch)[0])
        (pixels,), (sample,) = read.batch["inputs"], read.batch["data_samples"]
        is_thing = self.inferencer.model.is_thing.cpu().numpy()
        return predictor_for(sample, self._clusters, is_thing)(View.of(pixels, sample))

    def _write(
        self,
        job: _Input,
        image: np.ndarray,
        result: Result,
        videos: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        """The mask, and each kind of picture: to its video if it has one, or else to a file."""
        segments, scores = result.segments(len(self.inferencer.classes)), result.scores.tolist()
        self.results.add(job.image_id, job.name, job.stem, segments, scores)
        self.segment_count += len(segments)
        overlay = partial(
            draw_segments, segments=segments, classes=self.inferencer.classes, scores=scores
        )
        rgb = image[..., ::-1]
        for kind in self.kinds:
            picture = (
                draw_clusters(rgb, result.maps, overlay) if kind == "clusters" else overlay(rgb)
            )
            if videos:
                videos[kind](picture)
            else:
                write_image(self.results.picture_path(kind, job.stem, False), picture)
