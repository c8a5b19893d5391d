"""The folder that `predict` writes, which may hold earlier results and the user's own files."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from mmkmax.errors import InputError, first_few, warn_once
from mmkmax.files.growing_json import GrowingJson, GrowingList
from mmkmax.files.images import encoded
from mmkmax.files.json_text import read_json
from mmkmax.files.masks import read_segments
from mmkmax.files.names import is_video, new_image_id
from mmkmax.files.own_files import OwnFiles
from mmkmax.files.own_pictures import fingerprint, looks_released
from mmkmax.files.panoptic_writer import MODEL_LABELLED, PanopticWriter
from mmkmax.structures import ClassList, Segments

LISTING = "predictions.json"
PICTURE_KINDS = ("pictures", "clusters")
# Each kind of file that an image can have, with its folder and its suffix.
PLACES = dict(
    masks=("predictions", ".png"),
    pictures=("pictures", ".jpg"),
    clusters=("clusters", ".jpg"),
    frames=("frames", ".jpg"),
    labelme=("labelme", ".json"),
    yolo=("yolo/labels", ".txt"),
)


class Origin(NamedTuple):
    """An input file, known again by checksums, which tell nothing of the machine."""

    name: str
    content: str | None = None  # earlier releases did not note these two
    place: str | None = None

    @classmethod
    def of(cls, folder: Path, name: str) -> "Origin":
        place = hashlib.sha256(os.fsencode((folder / name).resolve())).hexdigest()[:8]
        return cls(name, fingerprint(folder / name), place)


class SavedImage(NamedTuple):
    """The result for an image, or for a frame, which is named `VIDEO#INDEX`."""

    stem: str
    image: dict[str, Any]  # as in COCO's `images`
    infos: list[dict[str, Any]]  # as in its `segments_info`
    segments: Segments

    @property
    def is_frame(self) -> bool:
        return _input_name(self.image) != self.image["file_name"]


class PredictionFolder:
    """`predictions.json` lists each result as soon as it is written, so memory holds none.

    A file in the folder is ours to replace only if that file's `info.files` has its fingerprint.
    """

    def __init__(self, path: Path, classes: ClassList) -> None:
        self.path, self.classes = path, classes
        self._writer = PanopticWriter(path / LISTING, classes)
        self._files, self._images, self._annotations = (GrowingList() for _ in range(3))
        info = dict(description=MODEL_LABELLED, files=self._files)
        lists = dict(info=info, images=self._images, annotations=self._annotations)
        self._json = GrowingJson(self._writer.json_path, dict(categories=classes.entries()) | lists)
        self.files = OwnFiles(self._json, self._files)
        self.kept: dict[str, Origin] = {}  # the earlier results that still stand, by their stems
        self.replaced = 0
        self._stems_of: dict[str, list[str]] = defaultdict(list)  # those, by their input's name
        self._ids: set[int] = set()
        if self._json.path.exists():
            try:
                self._keep(self._json.earlier() or self._in_another_layout())
            except (KeyError, TypeError, AttributeError):
                raise _refusal(self._json.path, "not from `predict`") from None

    def path_of(self, kind: str, stem: str, of_video: bool = False) -> Path:
        folder, suffix = PLACES[kind]
        return self.path / folder / f"{stem}{'.mp4' if of_video else suffix}"

    def check_room(
        self, folder: Path, names: Sequence[str], stems: Sequence[str], kinds: Collection[str]
    ) -> set[str]:
        """Refuse to replace an input, a file of the user's, or another image's result.

        Returns the stems of the earlier results that these inputs will replace.
        """
        sources = {os.path.realpath(folder / name) for name in names}
        replaced, changed = set(), []
        for name, stem in zip(names, stems):
            earlier = {*self._stems_of.get(name, ())}
            for kind in ("masks", *kinds):
                for own_stem, target in self._targets(kind, stem, is_video(name)):
                    self.check_own(target, sources)
                    if kind == "masks" and own_stem in self.kept:
                        earlier.add(own_stem)
            replaced |= earlier
            if earlier and (folder / name).is_file():
                origins = {self.kept[one] for one in earlier}
                changed += [name] * _may_have_changed(folder, name, origins, self.path)
        if changed:
            doubt = f"replacing the results of {len(changed)} file(s) that may have changed since"
            warn_once(self.path, f"{doubt}: {first_few(changed)}", others="")
        return replaced

    def check_own(self, target: Path, inputs: Collection[str] = ()) -> None:
        if target.exists() and (os.path.realpath(target) in inputs or target not in self.files):
            raise _refusal(target, "results would overwrite this file")

    def _targets(self, kind: str, stem: str, of_video: bool) -> Iterator[tuple[str, Path]]:
        """The files that an input may write, each with its stem."""
        if of_video and kind not in PICTURE_KINDS:
            folder, suffix = PLACES[kind]
            for path in (self.path / folder / stem).glob(f"*{suffix}"):
                yield f"{stem}/{path.stem}", path
        elif kind != "frames":
            yield stem, self.path_of(kind, stem, of_video)

    def write_image(self, path: Path, image: np.ndarray) -> None:
        self.files.write(path, encoded(image, path.suffix))

    def add(
        self,
        origin: Origin,
        name: str,
        stem: str,
        segments: Segments,
        scores: Sequence[float],
        **details: Any,  # for the image's entry
    ) -> SavedImage:
        if stem in self.kept:
            self._unlist(stem)
        number = new_image_id(stem, self._ids)
        entry = self._writer.write_mask(number, name, stem, segments, scores, self.write_image)
        entry.image.update(details, origin=origin[1:])
        self._json.add((self._images, entry.image), (self._annotations, entry.annotation))
        return SavedImage(stem, entry.image, entry.annotation["segments_info"], segments)

    def remove_rest(self, name: str) -> None:
        """Of an input's earlier results: its video may have been longer, or its stem another."""
        for stem in self._stems_of.pop(name, ()):
            if stem in self.kept and self.kept[stem].name == name:
                self._unlist(stem)
                for path in (self.path_of(kind, stem) for kind in PLACES):
                    if path in self.files:
                        self.files.remove(path)

    def read(self, stem: str) -> SavedImage:
        """One of the earlier results."""
        infos = self._json.get(self._annotations, stem)["segments_info"]
        ids, crowd = [info["id"] for info in infos], [False] * len(infos)
        found = read_segments(self.path_of("masks", stem), ids, range(len(infos)), crowd)
        infos = [infos[index] for index in found.labels]  # an edit may have erased some
        label_of = {one.id: label for label, one in enumerate(self.classes)}
        labels = np.array([label_of[info["category_id"]] for info in infos], np.int64)
        segments = Segments(found.ids, labels, found.crowd)
        return SavedImage(stem, self._json.get(self._images, stem), infos, segments)

    def close(self) -> None:
        self._json.close()

    def _unlist(self, stem: str) -> None:
        self._ids.remove(self._json.get(self._images, stem)["id"])
        self._json.publish()
        for entries in (self._annotations, self._images):
            self._json.remove(entries, stem)
        del self.kept[stem]
        self.replaced += 1

    def _keep(self, earlier: Iterable[tuple[GrowingList, Any]]) -> None:
        images = {}
        for entries, entry in earlier:
            if entries is self._files:
                self.files.add_earlier(*entry)
            elif entries is self._images:
                images[entry["id"]] = entry
            else:
                image, stem = images.pop(entry["image_id"]), entry["file_name"].removesuffix(".png")
                is_inside = ".." not in Path(stem).parts and not Path(stem).is_absolute()
                if is_inside and self.path_of("masks", stem).is_file():
                    # Earlier releases wrote ids as text.
                    image["id"] = entry["image_id"] = new_image_id(image["id"], self._ids)
                    self._json.add((self._images, image), (self._annotations, entry), key=stem)
                    self.kept[stem] = Origin(_input_name(image), *image.get("origin", ()))
                    self._stems_of[self.kept[stem].name].append(stem)

    def _in_another_layout(self) -> Iterator[tuple[GrowingList, Any]]:
        """That of an earlier release, or of an editor."""
        document = read_json(self._json.path)
        classes = [(entry["name"], entry["id"]) for entry in document["categories"]]
        if classes != [(one.name, one.id) for one in self.classes]:
            raise _refusal(self._json.path, "its results have other classes")
        yield from ((self._images, entry) for entry in document["images"])
        yield from ((self._annotations, entry) for entry in document["annotations"])
        info = document.get("info", {})
        files = info["files"] if "files" in info else self._released_files(info.get("pictures"))
        yield from ((self._files, entry) for entry in files)

    def _released_files(self, pictures: dict[str, str] | None) -> Iterator[tuple[str, ...]]:
        """Earlier releases had no fingerprints of masks, and at first none of pictures."""
        paths = [self.path_of("masks", stem) for stem in self.kept]
        if pictures is None:
            frames: Counter[Path] = Counter()
            for (stem, origin), kind in product(self.kept.items(), PICTURE_KINDS):
                of_video = is_video(origin.name)
                own_stem = stem.rpartition("/")[0] if of_video else stem
                frames[self.path_of(kind, own_stem, of_video)] += 1
            paths += [path for path in frames if looks_released(path, frames[path])]
        yield from (pictures or {}).items()
        yield from ((path.relative_to(self.path).as_posix(),) for path in paths)


@contextmanager
def opened_folder(path: Path, classes: ClassList) -> Iterator[PredictionFolder]:
    """For one run at a time, since each would drop the other's results from the list."""
    path.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            with suppress(NotImplementedError):  # by some network file systems
                stack.enter_context(FileLock(path / ".lock", timeout=0))
        except Timeout:
            raise _refusal(path, "another run is writing here") from None
        if os.name != "nt":  # where releasing it does so
            stack.callback((path / ".lock").unlink, missing_ok=True)
        yield stack.enter_context(closing(PredictionFolder(path, classes)))


def masks_and_pictures(listing: Path) -> set[Path]:
    """Those that `predict` wrote beside this file, which may be another tool's of the same name."""
    places = tuple(f"{PLACES[kind][0]}/" for kind in ("masks", *PICTURE_KINDS))
    with suppress(InputError, KeyError, TypeError):
        document = read_json(listing)
        if document["info"]["description"] == MODEL_LABELLED:
            classes = ClassList.from_entries(document["categories"], listing)
            with closing(PredictionFolder(listing.parent, classes)) as folder:
                return {folder.path / name for name in folder.files if name.startswith(places)}
    return set()


def _input_name(image: dict[str, Any]) -> str:
    video, _, index = image["file_name"].rpartition("#")
    return video if index.isdecimal() and is_video(video) else image["file_name"]


def _may_have_changed(folder: Path, name: str, earlier: Iterable[Origin], out: Path) -> bool:
    """Refuses if the results that this input would replace are those of another file."""
    new = Origin.of(folder, name)
    others = [one for one in earlier if one.content != new.content]
    for one in others:
        if one.place != new.place if one.place else one.name != name:
            cause = f"its results would replace those of a different {one.name} in {out}"
            raise _refusal(folder / name, cause)
    return bool(others)


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}; choose another --out-dir")
