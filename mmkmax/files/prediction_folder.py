"""The folder that `predict` writes, which may hold earlier results and the user's own files."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from mmkmax.errors import InputError
from mmkmax.files.json_text import read_json
from mmkmax.files.panoptic_writer import Entry, PanopticWriter
from mmkmax.files.video import is_video
from mmkmax.structures import ClassList, Segments

PICTURE_KINDS = ("pictures", "clusters")


class PredictionFolder:
    """A file there is ours to replace only if `predictions.json` accounts for it."""

    def __init__(self, path: Path, classes: ClassList) -> None:
        self.path, self._writer = path, PanopticWriter(path / "predictions.json", classes)
        self.added: list[Entry] = []
        self.kept = self._read_earlier()  # by mask name
        self._frames = defaultdict(list)  # their mask names, by their video's stem
        for mask_name, entry in self.kept.items():
            self._frames[_video_stem(entry)].append(mask_name)
        self._own_files = {
            file.resolve() for entry in self.kept.values() for file in self._files_of(entry)
        }

    def picture_path(self, kind: str, stem: str, of_video: bool) -> Path:
        return self.path / kind / f"{stem}.{'mp4' if of_video else 'jpg'}"

    def is_result(self, path: Path) -> bool:
        return path.resolve() in self._own_files

    def check_room(
        self, inputs: Sequence[Path], stems: Sequence[str], kinds: Sequence[str]
    ) -> None:
        """Refuse, before anything is written, to replace an input or a file of the user's."""
        sources = {path.resolve() for path in inputs}
        masks = self._writer.mask_folder
        for path, stem in zip(inputs, stems):
            targets = [self.picture_path(kind, stem, is_video(path)) for kind in kinds]
            targets += (masks / stem).glob("*.png") if is_video(path) else [masks / f"{stem}.png"]
            for target in filter(Path.exists, targets):
                if target.resolve() in sources or not self.is_result(target):
                    raise InputError(
                        f"{target}: results would overwrite this file; choose another --out-dir"
                    )

    def add(
        self, image_id: int | str, name: str, stem: str, segments: Segments, scores: Sequence[float]
    ) -> None:
        self.added.append(self._writer.write_mask(image_id, name, stem, segments, scores))
        self.kept.pop(self.added[-1].annotation["file_name"], None)

    def remove_frames(self, stem: str) -> None:
        """Of an earlier video, which may have been longer than the one that now has its name."""
        for mask_name in self._frames.pop(stem, ()):
            self.kept.pop(mask_name, None)
            (self._writer.mask_folder / mask_name).unlink(missing_ok=True)

    def save(self) -> None:
        """List this run's results after the earlier ones that it has not replaced."""
        ids = {entry.image["id"] for entry in self.added}
        for mask_name, (image, annotation) in self.kept.items():
            if image["id"] in ids:  # as with 1.jpg and 001.jpg
                image["id"] = annotation["image_id"] = mask_name
        self._writer.write_json([*self.kept.values(), *self.added], model_labelled=True)

    def _read_earlier(self) -> dict[str, Entry]:
        path = self._writer.json_path
        if not path.exists():
            return {}
        document = read_json(path)
        try:
            classes = [(entry["name"], entry["id"]) for entry in document["categories"]]
            images = {image["id"]: image for image in document["images"]}
            entries = {
                annotation["file_name"]: Entry(images[annotation["image_id"]], annotation)
                for annotation in document["annotations"]
            }
        except (KeyError, TypeError):
            raise InputError(f"{path}: not from `predict`; choose another --out-dir") from None
        if classes != [(one.name, one.id) for one in self._writer.classes]:
            raise InputError(f"{path}: its results have other classes; choose another --out-dir")
        masks = self._writer.mask_folder
        return {
            name: entry
            for name, entry in entries.items()
            if (masks / name).is_file() and ".." not in Path(name).parts and name[0] != "/"
        }

    def _files_of(self, entry: Entry) -> Iterator[Path]:
        mask_name, video_stem = entry.annotation["file_name"], _video_stem(entry)
        yield self._writer.mask_folder / mask_name
        for kind in PICTURE_KINDS:
            stem = video_stem or mask_name.removesuffix(".png")
            yield self.picture_path(kind, stem, video_stem is not None)


def _video_stem(entry: Entry) -> str | None:
    """A frame is named `VIDEO#INDEX`, and its mask is in a folder with the video's stem."""
    video, _, index = entry.image["file_name"].rpartition("#")
    is_frame = index.isdecimal() and is_video(video)
    return str(PurePosixPath(entry.annotation["file_name"]).parent) if is_frame else None
