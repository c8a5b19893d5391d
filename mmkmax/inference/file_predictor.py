"""Predicting on files, with results in COCO panoptic format and any others that are asked for."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from mmkmax.errors import InputError
from mmkmax.files.background import read_ahead, writing_behind
from mmkmax.files.names import IMAGE_SUFFIXES, VIDEO_SUFFIXES, is_video, list_images, output_stems
from mmkmax.files.prediction_folder import (
    PICTURE_KINDS,
    Origin,
    PredictionFolder,
    opened_folder,
)
from mmkmax.files.video import Video, video_writer
from mmkmax.inference.clusters import with_clusters
from mmkmax.inference.inferencer import KMaXInferencer
from mmkmax.inference.writers import FORMATS, check_options, writing
from mmkmax.predictors import Result, View, predictor_for
from mmkmax.visualization.clusters import draw_clusters
from mmkmax.visualization.overlay import draw_segments


@dataclass
class Summary:
    """Of a run. A video counts as its frames."""

    written: int = 0  # images
    segments: int = 0  # in those
    replaced: int = 0  # images' results from earlier runs
    kept: int = 0
    errors: list[str] = field(default_factory=list)  # one for each file that failed


def predict_files(
    inferencer: KMaXInferencer,
    source: str | Path,
    out_dir: str | Path,
    *,
    write: Sequence[str] = (),
    pixel_size: float | None = None,
    pictures: bool = True,
    show_clusters: bool = False,
) -> Summary:
    """Segment an image, a video or a folder of them, and write the results as `predict` does.

    Args:
        write: Further formats, of "coco", "labelme", "yolo" and "csv".
        pixel_size: A pixel's side, in the unit that the tables are to have.
    """
    formats, source = check_options(write, pixel_size), Path(source)
    if not source.exists():
        raise InputError(f"{source}: no such file or folder")
    kinds = [kind for kind, on in zip(PICTURE_KINDS, (pictures, show_clusters)) if on]
    with opened_folder(Path(out_dir), inferencer.classes) as results:
        return FilePredictor(inferencer, results, kinds, formats, pixel_size).run(source)


class _Read(NamedTuple):
    origin: Origin
    name: str
    stem: str
    image: np.ndarray  # BGR
    batch: dict[str, Any]
    seconds: float | None = None  # of a frame


class FilePredictor:
    """One run. Other threads read the next image and write the last one while the model works."""

    def __init__(
        self,
        inferencer: KMaXInferencer,
        results: PredictionFolder,
        pictures: Sequence[str],
        formats: Sequence[str],
        pixel_size: float | None,
    ) -> None:
        self.inferencer, self.results, self.summary = inferencer, results, Summary()
        self._clusters = with_clusters(inferencer.model) if "clusters" in pictures else None
        self._pictures, self._formats = pictures, formats
        self._details = {} if pixel_size is None else dict(pixel_size=float(pixel_size))
        self._saves_frames = any(FORMATS[name].needs_frames for name in formats)

    def run(self, source: Path) -> Summary:
        folder, names = self._list(source)
        stems = output_stems(names, is_video)
        kinds = [*self._pictures, *filter(None, (FORMATS[name].kind for name in self._formats))]
        kinds += ["frames"] * self._saves_frames
        replaced = self.results.check_room(folder, names, stems, kinds)
        images = read_ahead(map(partial(self._read, folder), names, stems))
        with (
            writing(self._formats, self.results, folder.resolve(), replaced) as self._write_formats,
            writing_behind() as write,
        ):
            for name, stem, read in zip(tqdm(names, unit="file", disable=None), stems, images):
                with self._reporting():
                    if isinstance(read, InputError):
                        raise read
                    if read is None:
                        write(lambda: None)  # so that results stay in order
                        self._video(folder, name, stem)
                    else:  # reported in its own thread, or it would cost the next image too
                        write(self._reporting()(self._write), read, self._predict(read))
        self.summary.replaced, self.summary.kept = self.results.replaced, len(self.results.kept)
        return self.summary

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            tqdm.write(f"error: {error}", sys.stderr)
            self.summary.errors.append(str(error))

    def _list(self, source: Path) -> tuple[Path, list[str]]:
        if not source.is_dir():
            return source.parent, [source.name]
        names = list_images(source, IMAGE_SUFFIXES | VIDEO_SUFFIXES)
        inputs = [name for name in names if source / name not in self.results.files]
        if not inputs:
            raise InputError(f"{source}: the folder has only results; choose another --out-dir")
        return source, inputs

    def _read(self, folder: Path, name: str, stem: str) -> _Read | InputError | None:
        """None stands for a video."""
        if is_video(name):
            return None
        try:
            image = self.inferencer.read(folder / name)
            return _Read(Origin.of(folder, name), name, stem, image, self._batch(image))
        except InputError as error:
            return error

    def _batch(self, image: np.ndarray) -> dict[str, Any]:
        return self.inferencer.collate_fn([self.inferencer.pipeline(image)])

    def _video(self, folder: Path, name: str, stem: str) -> None:
        video, origin, before = Video(folder / name), Origin.of(folder, name), self.summary.written
        frames = (
            _Read(origin, f"{name}#{index}", f"{stem}/{index:06}", image, self._batch(image), time)
            for index, (image, time) in enumerate(video)
        )
        with ExitStack() as stack:
            writers = {}
            for kind in self._pictures:
                path = self.results.path_of(kind, stem, of_video=True)
                stack.enter_context(self.results.files.growing(path))
                writers[kind] = stack.enter_context(video_writer(path, video.rate))
            shown = tqdm(frames, total=video.stated_frames, unit="frame", leave=False, disable=None)
            with self._reporting(), writing_behind() as write:
                for read in read_ahead(shown):
                    write(self._write, read, self._predict(read), writers)
        if self.summary.written > before:
            self.results.remove_rest(name)

    def _predict(self, read: _Read) -> Result:
        if self._clusters is None:
            return Result.of(self.inferencer.forward(read.batch)[0])
        (pixels,), (sample,) = read.batch["inputs"], read.batch["data_samples"]
        is_thing = self.inferencer.model.is_thing.cpu().numpy()
        return predictor_for(sample, self._clusters, is_thing)(View.of(pixels, sample))

    def _write(
        self, read: _Read, result: Result, videos: Mapping[str, Callable[..., Any]] | None = None
    ) -> None:
        """All of an image's files. `videos` take a frame's pictures, by their kind."""
        results, classes, rgb = self.results, self.inferencer.classes, read.image[..., ::-1]
        segments, scores = result.segments(len(classes)), result.scores.tolist()
        saved = results.add(read.origin, read.name, read.stem, segments, scores, **self._details)
        if videos is None:
            results.remove_rest(read.name)
        elif self._saves_frames:
            results.write_image(results.path_of("frames", read.stem), rgb)
        self._write_formats(saved)
        self.summary.written += 1
        self.summary.segments += len(segments)
        overlay = partial(draw_segments, segments=segments, classes=classes, scores=scores)
        for kind in self._pictures:
            if kind == "clusters":
                picture = draw_clusters(rgb, result.maps, overlay)
            else:
                picture = overlay(rgb, enlarge=videos is None)
            if videos is None:
                results.write_image(results.path_of(kind, read.stem), picture)
            else:
                videos[kind](picture, read.seconds)
