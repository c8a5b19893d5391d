"""The folder that `predict` writes, which may hold earlier results and the user's own files."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path, PurePosixPath

from mmkmax.errors import InputError
from mmkmax.files.json_text import read_json
from mmkmax.files.names import image_ids
from mmkmax.files.own_pictures import fingerprint, looks_released
from mmkmax.files.panoptic_writer import Entry, PanopticWriter
from mmkmax.files.video import is_video
from mmkmax.structures import ClassList, Segments

PICTURE_KINDS = ("pictures", "clusters")


class PredictionFolder:
    """A file there is ours to replace only if `predictions.json` accounts for it.

    Its annotations name the masks, and its `info.pictures` has a fingerprint of each picture.
    """

    def __init__(self, path: Path, classes: ClassList) -> None:
        self.path, self._writer = path, PanopticWriter(path / "predictions.json", classes)
        self.added: list[Entry] = []
        self.kept, pictures = self._read_earlier()  # by mask name, and by path in the folder
        self._frames = defaultdict(list)  # their mask names, by their video's stem
        for mask_name, entry in self.kept.items():
            self._frames[_video_stem(entry)].append(mask_name)
        self._pictures = self._released_pictures() if pictures is None else pictures
        self._picture_names = {(path / name).resolve(): name for name in self._pictures}
        self._masks = {(self._writer.mask_folder / name).resolve() for name in self.kept}
        self._kinds: Sequence[str] = ()  # of the pictures that this run draws

    def picture_path(self, kind: str, stem: str, of_video: bool) -> Path:
        return self.path / kind / f"{stem}.{'mp4' if of_video else 'jpg'}"

    def is_result(self, path: Path) -> bool:
        if name := self._picture_names.get(path.resolve()):
            return path.is_file() and fingerprint(path) == self._pictures[name]
        return path.resolve() in self._masks

    def check_room(
        self, inputs: Sequence[Path], stems: Sequence[str], kinds: Sequence[str]
    ) -> None:
        """Refuse, before anything is written, to replace an input or a file of the user's."""
        sources = {path.resolve() for path in inputs}
        masks, self._kinds = self._writer.mask_folder, kinds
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
        entries = [*self.added, *self.kept.values()]  # earlier releases wrote ids as text
        for (image, annotation), key in zip(entries, image_ids(one.image["id"] for one in entries)):
            image["id"] = annotation["image_id"] = key
        pictures = self._pictures | self._fingerprints(self._pictures_of(self.added, self._kinds))
        self._writer.write_json([*self.kept.values(), *self.added], True, pictures=pictures)

    def _read_earlier(self) -> tuple[dict[str, Entry], dict[str, str] | None]:
        path = self._writer.json_path
        if not path.exists():
            return {}, {}
        document = read_json(path)
        try:
            classes = [(entry["name"], entry["id"]) for entry in document["categories"]]
            images = {image["id"]: image for image in document["images"]}
            entries = {
                annotation["file_name"]: Entry(images[annotation["image_id"]], annotation)
                for annotation in document["annotations"]
            }
            listed = document.get("info", {}).get("pictures")
            pictures = None if listed is None else dict(listed.items())
        except (KeyError, TypeError, AttributeError):
            raise InputError(f"{path}: not from `predict`; choose another --out-dir") from None
        if classes != [(one.name, one.id) for one in self._writer.classes]:
            raise InputError(f"{path}: its results have other classes; choose another --out-dir")
        masks = self._writer.mask_folder
        kept = {
            name: entry
            for name, entry in entries.items()
            if (masks / name).is_file() and ".." not in Path(name).parts and name[0] != "/"
        }
        return kept, pictures

    def _pictures_of(self, entries: Iterable[Entry], kinds: Sequence[str]) -> Counter[Path]:
        """Where their pictures would be, and how many of the entries each would show."""
        paths: Counter[Path] = Counter()
        for entry, kind in product(entries, kinds):
            video_stem = _video_stem(entry)
            stem = video_stem or entry.annotation["file_name"].removesuffix(".png")
            paths[self.picture_path(kind, stem, video_stem is not None)] += 1
        return paths

    def _released_pictures(self) -> dict[str, str]:
        paths = self._pictures_of(self.kept.values(), PICTURE_KINDS)
        return self._fingerprints(path for path in paths if looks_released(path, paths[path]))

    def _fingerprints(self, paths: Iterable[Path]) -> dict[str, str]:
        found = filter(Path.is_file, paths)
        return {path.relative_to(self.path).as_posix(): fingerprint(path) for path in found}


def _video_stem(entry: Entry) -> str | None:
    """A frame is named `VIDEO#INDEX`, and its mask is in a folder with the video's stem."""
    video, _, index = entry.image["file_name"].rpartition("#")
    is_frame = index.isdecimal() and is_video(video)
    return str(PurePosixPath(entry.annotation["file_name"]).parent) if is_frame else None
