"""Predicting on files, with results in COCO panoptic format and any others that are asked for."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from mmkmax.errors import InputError, warn_once
from mmkmax.files.background import read_ahead, writing_behind
from mmkmax.files.bands import select_bands
from mmkmax.files.georeferencing import Georeference, is_georeferenced, read_georeference
from mmkmax.files.images import encoded
from mmkmax.files.names import IMAGE_SUFFIXES, VIDEO_SUFFIXES, is_video, list_images, output_stems
from mmkmax.files.prediction_folder import (
    PICTURE_KINDS,
    Origin,
    PredictionFolder,
    opened_folder,
)
from mmkmax.files.signals import uninterrupted
from mmkmax.files.video import Video, video_writer
from mmkmax.files.writing import naming_errors
from mmkmax.inference.clusters import with_clusters
from mmkmax.inference.inferencer import KMaXInferencer
from mmkmax.inference.writers import FORMATS, Writer, check_options
from mmkmax.inference.writers.source import Source
from mmkmax.predictors import Result
from mmkmax.visualization.clusters import draw_clusters
from mmkmax.visualization.overlay import draw_segments

_FrameWriter = Callable[[np.ndarray, float | None], None]


@dataclass
class Summary:
    """What a run of `predict_files` did. A video counts as its frames."""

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
        inferencer: The model to predict with.
        source: The image, the video, or the folder to search.
        out_dir: The folder for the results. Those of earlier runs on other files are kept.
        write: Further formats, of "coco", "labelme", "yolo", "geojson", "masks" and "csv".
        pixel_size: A pixel's side, in the unit that the tables are to have.
        pictures: Draw each result over its image.
        show_clusters: Also draw each pixel's cluster at each layer.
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
    source: Source
    seconds: float | None = None  # of a frame, from the video's first


class FilePredictor:
    """Carries out one run of `predict_files`.

    Other threads read the next image and write the last one while the model works.
    """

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
        self._details: dict[str, Any] = (
            {} if pixel_size is None else dict(pixel_size=float(pixel_size))
        )
        self._saves_frames = any(FORMATS[name].needs_frames for name in formats)

    def run(self, source: Path) -> Summary:
        """Predict on a file, or on all those in a folder, and say what was done."""
        folder, names = self._list(source)
        stems = output_stems(names, is_video)
        kinds = [*self._pictures, *(name for name in self._formats if FORMATS[name].own)]
        if self._saves_frames:
            kinds.append("frames")
        self.results.check_room(folder, names, stems, kinds)
        self._writer = Writer(self.results, self._formats)
        try:
            self._predict_all(folder, names, stems)
        finally:
            with uninterrupted():
                self._writer.finish()
        self.summary.replaced, self.summary.kept = self.results.replaced, len(self.results.kept)
        return self.summary

    def _predict_all(self, folder: Path, names: Sequence[str], stems: Sequence[str]) -> None:
        images = read_ahead(map(partial(self._read, folder), names, stems))
        with writing_behind() as write:
            for name, stem, read in zip(tqdm(names, unit="file", disable=None), stems, images):
                with self._reporting():
                    if isinstance(read, InputError):
                        raise read
                    if read is None:
                        write(lambda: None)  # so that results stay in order
                        self._video(folder, name, stem)
                    else:  # reported in its own thread, or it would cost the next image too
                        write(self._reporting()(self._write), read, self._predict(read))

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
        files = self.results.files
        paths = (self.results.path / name for name, _ in files.newest())
        ours = {os.path.realpath(path): path for path in paths}
        found = ((name, ours.get(os.path.realpath(source / name))) for name in names)
        inputs = [name for name, path in found if path is None or path not in files]
        if not inputs:
            raise InputError(f"{source}: the folder has only results; choose another --out-dir")
        return source, inputs

    def _read(self, folder: Path, name: str, stem: str) -> _Read | InputError | None:
        """Read and prepare an image, or return what is wrong with it. None stands for a video."""
        if is_video(name):
            return None
        try:
            image = self.inferencer.read(folder / name)
            source = Source(folder.resolve() / name, self._georeference(folder / name))
            return _Read(Origin.of(folder, name), name, stem, image, self._batch(image), source)
        except InputError as error:
            return error

    def _georeference(self, path: Path) -> Georeference | None:
        if "geojson" in self._formats:
            return read_georeference(path, self.inferencer.input.exif)
        if is_georeferenced(path):
            doubt = "this image is georeferenced, but its results are in pixels"
            warn_once(path, doubt, "; `--write geojson` puts them on the map")
        return None

    def _batch(self, image: np.ndarray) -> dict[str, Any]:
        return self.inferencer.collate_fn([self.inferencer.pipeline(image)])

    def _video(self, folder: Path, name: str, stem: str) -> None:
        video, before = Video(folder / name), self.summary.written
        if "csv" in self._formats:
            doubt = (
                "objects are not tracked, so an `id` in segments.csv holds only within its frame"
            )
            warn_once(folder / name, doubt, others="")
        frames = self._frames(video, Origin.of(folder, name), stem)
        shown = tqdm(frames, total=video.stated_frames, unit="frame", leave=False, disable=None)
        stack = ExitStack()
        overlays = cache(lambda kind: stack.enter_context(self._overlays(kind, stem, video)))
        try:
            with self._reporting(), writing_behind() as write:
                for read in read_ahead(shown):
                    write(self._write, read, self._predict(read), overlays)
        finally:
            with uninterrupted():
                stack.close()  # with no error passed on, so a run that stops keeps its overlays
        if self.summary.written > before:
            self.results.remove_rest(name)

    def _frames(self, video: Video, origin: Origin, stem: str) -> Iterator[_Read]:
        start = None
        for index, (image, stamp) in enumerate(video):
            if bands := self.inferencer.input.bands:  # they count in RGB, and the image is BGR
                image = select_bands(image[..., ::-1], bands[::-1], video.path)
            seconds = float(index / video.rate) if stamp is None else stamp
            start = seconds if start is None else start
            names = f"{origin.name}#{index}", f"{stem}/{index:06}"
            source = Source(self.results.path_of("frames", names[1]).resolve())
            yield _Read(origin, *names, image, self._batch(image), source, seconds - start)

    @contextmanager
    def _overlays(self, kind: str, stem: str, video: Video) -> Iterator[_FrameWriter]:
        """Open a video for one kind of picture."""
        path = self.results.path_of(kind, stem, of_video=True)
        with (
            self.results.files.replacing(path) as temporary,
            video_writer(temporary, video.rate) as write,
        ):
            yield naming_errors(path, temporary)(write)

    def _predict(self, read: _Read) -> Result:
        return self.inferencer.predict_results(read.batch, self._clusters)[0]

    def _write(
        self, read: _Read, result: Result, videos: Callable[[str], _FrameWriter] | None = None
    ) -> None:
        """Write all of an image's files. `videos` gives a frame's picture a writer by its kind."""
        classes, rgb = self.inferencer.classes, read.image[..., ::-1]
        segments, scores = result.segments(len(classes)), result.scores.tolist()
        details = dict(self._details, origin=read.origin[1:])
        if read.seconds is not None:
            details["time"] = round(read.seconds, 6)
        saved = self.results.write_mask(read.name, read.stem, segments, scores, **details)
        overlay = partial(draw_segments, segments=segments, classes=classes, scores=scores)
        for kind in self._pictures:
            if kind == "clusters":
                picture = draw_clusters(rgb, result.maps, overlay)
            else:
                picture = overlay(rgb, enlarge=videos is None)
            if videos is None:
                self._write_picture(kind, read.stem, picture)
            else:
                videos(kind)(picture, read.seconds)
        if videos is not None and self._saves_frames:
            self._write_picture("frames", read.stem, rgb)
        self._writer.add(saved, segments, read.source)  # last, so a listed result has all its files
        if videos is None:
            self.results.remove_rest(read.name)
        self.summary.written += 1
        self.summary.segments += len(segments)
        self._writer.refresh()

    def _write_picture(self, kind: str, stem: str, picture: np.ndarray) -> None:
        path = self.results.path_of(kind, stem)
        self.results.files.write(path, encoded(picture, path.suffix))
