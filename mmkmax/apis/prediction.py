"""Predicting on files, with results in COCO panoptic format."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mmkmax.apis.inferencer import KMaXInferencer
from mmkmax.errors import InputError
from mmkmax.files.images import write_image
from mmkmax.files.names import IMAGE_SUFFIXES, image_ids, list_images, output_stems
from mmkmax.files.panoptic_writer import Entry, PanopticWriter
from mmkmax.files.video import VIDEO_SUFFIXES, Video, VideoWriter
from mmkmax.visualization.clusters import draw_clusters
from mmkmax.visualization.overlay import draw_segments

_OUTPUT_FOLDERS = ("predictions", "pictures", "clusters")


class FilePredictor:
    """Writes `predictions.json`, `predictions/`, `pictures/` and `clusters/` in `out_dir`."""

    def __init__(
        self, inferencer: KMaXInferencer, out_dir: Path, pictures: bool, show_clusters: bool
    ) -> None:
        self.inferencer, self.out_dir = inferencer, out_dir
        self.pictures, self.show_clusters = pictures, show_clusters
        self.writer = PanopticWriter(out_dir / "predictions.json", inferencer.model.classes)
        self.entries: list[Entry] = []

    def run(self, source: Path) -> list[str]:
        """Process a file or a folder, and return the errors of the files that were unreadable."""
        folder, names = self._list(source)
        stems, errors = output_stems(names), []
        try:
            for name, stem, image_id in tqdm(
                list(zip(names, stems, image_ids(stems))), unit="file"
            ):
                try:
                    if Path(name).suffix.lower() in VIDEO_SUFFIXES:
                        self._video(folder / name, name, stem)
                    else:
                        self._image(folder / name, name, stem, image_id)
                except InputError as error:
                    tqdm.write(f"error: {error}", sys.stderr)
                    errors.append(str(error))
        finally:
            if self.entries:  # an interrupted run keeps what it did
                self.writer.write_json(self.entries)
        return errors

    def _list(self, source: Path) -> tuple[Path, list[str]]:
        if not source.exists():
            raise InputError(f"{source}: no such file or folder")
        outputs = [(self.out_dir / name).resolve() for name in _OUTPUT_FOLDERS]
        # A folder of such a name among the inputs is the user's, unless an earlier run made it.
        inside = [one for one in outputs if one.is_dir() and one.is_relative_to(source.resolve())]
        is_mixed = inside and not self.writer.json_path.exists()
        if is_mixed or any(source.resolve().is_relative_to(output) for output in outputs):
            raise InputError(f"{source}: results would overwrite inputs; choose another --out-dir")
        if not source.is_dir():
            return source.parent, [source.name]
        return source, [
            name
            for name in list_images(source, IMAGE_SUFFIXES | VIDEO_SUFFIXES)
            if not any((source.resolve() / name).is_relative_to(output) for output in outputs)
        ]

    def _image(self, path: Path, name: str, stem: str, image_id: int | str) -> None:
        for kind, picture in self._predict(self.inferencer.read(path), name, stem, image_id):
            write_image(self.out_dir / kind / f"{stem}.jpg", picture)

    def _video(self, path: Path, name: str, stem: str) -> None:
        video = Video(path)
        writers = {
            kind: VideoWriter(self.out_dir / kind / f"{stem}.mp4", video.rate)
            for kind in ("pictures", "clusters")
        }
        try:
            for index, frame in enumerate(tqdm(video, unit="frame", leave=False)):
                frame_stem = f"{stem}/{index:06}"
                for kind, picture in self._predict(
                    frame, f"{name}#{index}", frame_stem, frame_stem
                ):
                    writers[kind].write(picture)
        finally:
            for writer in writers.values():
                writer.close()

    def _predict(
        self, image: np.ndarray, name: str, stem: str, image_id: int | str
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Write one image's mask, and yield its pictures by kind."""
        model, outputs = self.inferencer.model, []
        sample: Any
        if self.show_clusters:
            with model.head.register_forward_hook(lambda *call: outputs.append(call[-1])):
                (sample,) = self.inferencer(image, return_datasamples=True)["predictions"]
        else:
            (sample,) = self.inferencer(image, return_datasamples=True)["predictions"]
        segments, scores = (
            self.inferencer.segments_of(sample),
            sample.pred_segments_info.scores.tolist(),
        )
        self.entries.append(self.writer.write_mask(image_id, name, stem, segments, scores))
        if self.pictures or self.show_clusters:
            rgb = image[..., ::-1]
            overlay = draw_segments(rgb, segments, model.classes, scores)
            if self.pictures:
                yield "pictures", overlay
            if self.show_clusters:
                logits = [one.mask_logits[0] for one in (*outputs[0].layers, outputs[0].final)]
                share = np.divide(sample.img_shape, sample.batch_input_shape)
                yield "clusters", draw_clusters(rgb, logits, share, overlay)
