"""The folder that `predict` writes, which may hold earlier results and the user's own files."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmkmax.errors import InputError, first_few, warn_once
from mmkmax.files.allowance import Allowance
from mmkmax.files.earlier_predictions import listed_files, read_listing
from mmkmax.files.images import encoded
from mmkmax.files.journal import Journal
from mmkmax.files.json_text import read_json
from mmkmax.files.locks import holding
from mmkmax.files.names import is_video, new_image_id
from mmkmax.files.own_files import OwnFiles, fingerprint
from mmkmax.files.panoptic_writer import MODEL_LABELLED, PanopticWriter
from mmkmax.files.writing import json_lines
from mmkmax.structures import ClassList, Segments

LISTING, JOURNAL = "predictions.json", "predictions.journal"
LEGEND = "classes.json"  # among the class masks
PICTURE_KINDS = ("pictures", "clusters")
# Each kind of file that an image can have, with its folder and its suffix.
PLACES = dict(
    predictions=("predictions", ".png"),
    pictures=("pictures", ".jpg"),
    clusters=("clusters", ".jpg"),
    frames=("frames", ".jpg"),
    labelme=("labelme", ".json"),
    yolo=("yolo/labels", ".txt"),
    geojson=("geojson", ".geojson"),
    masks=("masks", ".png"),
)
_MALFORMED = (LookupError, TypeError, AttributeError)


class Origin(NamedTuple):
    """An input file, known again by checksums, which tell nothing of the machine."""

    name: str
    content: str | None = None  # earlier releases did not note these two
    place: str | None = None

    @classmethod
    def of(cls, folder: Path, name: str) -> "Origin":
        """Take the checksums of an input's content and of its path."""
        place = hashlib.sha256(os.fsencode((folder / name).resolve())).hexdigest()[:8]
        return cls(name, fingerprint(folder / name), place)


class SavedImage(NamedTuple):
    """The result for an image or a frame, as the journal holds it."""

    stem: str
    image: dict[str, Any]  # as in COCO's `images`
    infos: list[dict[str, Any]]  # as in its `segments_info`
    extras: Mapping[str, list[Any]] = {}  # by format, a value for each segment, such as its outline

    @property
    def frame(self) -> int | None:
        """The frame's index in its video, or None for an image."""
        video, _, index = self.image["file_name"].rpartition("#")
        return int(index) if index.isdecimal() and is_video(video) else None


class PredictionFolder:
    """The results in an output folder, which a run reads, adds to and replaces.

    A journal holds each result but for its mask. `predictions.json` is only written from it.
    """

    def __init__(self, path: Path, classes: ClassList) -> None:
        self.path, self.classes, self._journal = path, classes, Journal(path / JOURNAL)
        self.label_of = {one.id: label for label, one in enumerate(classes)}
        self.files = OwnFiles(self._journal)
        self.kept: dict[str, Origin] = {}  # the earlier results that still stand, by their stems
        self.due: dict[str, Origin] = {}  # those of them that this run is to replace, in order
        self.replaced, self._ahead, self._allowance = 0, 0, Allowance()
        self._unlisted: set[str] = set()  # see `_retire`
        self._stems_of: dict[str, list[str]] = defaultdict(list)  # by their input's name
        self._ids: set[int] = set()
        try:
            if (path / LISTING).exists() and not self.files.fingerprints(path / LISTING):
                self._adopt(read_listing(path / LISTING))
            if stems := self._journal.keys("results"):
                self._check(self._journal.get("about", "classes"), stems)
            for saved in self.results():
                name = saved.image["file_name"].removesuffix(f"#{saved.frame}")
                self.kept[saved.stem] = Origin(name, *saved.image.get("origin", ()))
                self._stems_of[name].append(saved.stem)
                self._ids.add(saved.image["id"])
        except _MALFORMED:
            raise _refusal(path / LISTING, "not from `predict`") from None

    def path_of(self, kind: str, stem: str, of_video: bool = False) -> Path:
        """The path of an input's file of one kind, which is a key of `PLACES`."""
        folder, suffix = PLACES[kind]
        return self.path / folder / f"{stem}{'.mp4' if of_video else suffix}"

    def results(self, extra: str | None = None) -> Iterator[SavedImage]:
        """Read the results one at a time: all of them, or those with this format's extras."""
        stems = self._journal.keys("results")
        results = (SavedImage(stem, *self._journal.get("results", stem)) for stem in stems)
        return (saved for saved in results if extra is None or extra in saved.extras)

    def check_room(
        self, folder: Path, names: Sequence[str], stems: Sequence[str], kinds: Collection[str]
    ) -> None:
        """Refuse to replace an input, a file of the user's, or another image's result.

        The earlier results that these inputs do replace become `due`.
        """
        sources, changed = {os.path.realpath(folder / name) for name in names}, []
        below = defaultdict(list)  # a video's frames fill the folder of its stem
        for stem in self.kept:
            below[stem.rpartition("/")[0]].append(stem)
        for name, stem in zip(names, stems):
            for kind in ("predictions", *kinds):
                for target in self._targets(kind, stem, is_video(name)):
                    self.files.check(target, sources)
            own = {*(below[stem] if is_video(name) else [stem]), *self._stems_of[name]}
            earlier = {one: self.kept[one] for one in sorted(own) if one in self.kept}
            self.due.update(earlier)
            if _may_have_changed(folder, name, earlier.values(), self.path):
                changed.append(name)
        if changed:
            doubt = f"replacing the results of {len(changed)} file(s) that may have changed since"
            warn_once(self.path, f"{doubt}: {first_few(changed)}", others="")

    def write_mask(
        self, name: str, stem: str, segments: Segments, scores: Sequence[float], **details: Any
    ) -> SavedImage:
        """Write a new mask, and give its result for `record`. `details` describe the image."""

        def write(path: Path, colors: np.ndarray) -> None:
            data = encoded(colors, path.suffix)
            if stem in self.kept:
                self._retire(stem, keeps_mask=path.is_file() and path.read_bytes() == data)
            self.files.write(path, data)

        earlier = self._journal.get("results", stem)
        number = earlier[0]["id"] if earlier else new_image_id(stem, self._ids)
        writer = PanopticWriter(self.path / LISTING, self.classes)
        image, annotation = writer.write_mask(number, name, stem, segments, scores, write)
        return SavedImage(stem, image | details, annotation["segments_info"])

    def record(self, saved: SavedImage) -> None:
        """Put a result in the journal, in the place of any with its stem."""
        if not self._journal.keys("about"):
            self._journal.put("about", "classes", self.classes.entries())
        self._journal.put("results", saved.stem, saved[1:])

    def remove_rest(self, name: str) -> None:
        """Remove an input's earlier results that it did not replace, such as a longer video's."""
        for stem in self._stems_of.pop(name, ()):
            if stem in self.kept:
                self._retire(stem, keeps_mask=False)
                for kind in PLACES:
                    self.files.remove(self.path_of(kind, stem))

    def listing(self, is_final: bool = False) -> Iterator[str]:
        """Yield the text of `predictions.json`."""
        hidden = set() if is_final else self._unlisted & self.due.keys()
        images = (one.image for one in self.results() if one.stem not in hidden)
        entries = (
            dict(image_id=one.image["id"], file_name=f"{one.stem}.png", segments_info=one.infos)
            for one in self.results()
            if one.stem not in hidden
        )
        files = (pair for pair in self.files.newest() if pair[0] != LISTING)
        info, classes = dict(description=MODEL_LABELLED, files=files), self.classes.entries()
        return json_lines(dict(categories=classes, info=info, images=images, annotations=entries))

    def _retire(self, stem: str, keeps_mask: bool) -> None:
        """Give up an earlier result.

        `predictions.json` must never give a new mask an old one's classes. So it stops listing a
        result before that mask changes. Where rewriting it is slow, the next few go with it.
        """
        if not keeps_mask:
            if stem not in self._unlisted:
                is_quick = self._allowance.has_room()
                self._ahead = self._ahead // 2 if is_quick else 2 * self._ahead + 2
                self._unlisted = {stem, *islice(self.due, self._ahead)}
                with self._allowance.spending():
                    self.files.write_together({self.path / LISTING: self.listing()})
            self._journal.put("results", stem, None)
        del self.kept[stem]
        self.due.pop(stem, None)
        self.replaced += 1

    def _targets(self, kind: str, stem: str, of_video: bool) -> Iterator[Path]:
        """Yield the files of one kind that an input may replace."""
        if of_video and kind not in PICTURE_KINDS:
            folder, suffix = PLACES[kind]
            yield from (self.path / folder / stem).glob(f"*{suffix}")
        elif kind != "frames":
            yield self.path_of(kind, stem, of_video)

    def _adopt(self, document: dict[str, Any]) -> None:
        """Start the journal from a `predictions.json` that has none."""
        images, ids = {image["id"]: image for image in document["images"]}, set[int]()
        entries = {one["file_name"].removesuffix(".png"): one for one in document["annotations"]}
        files = listed_files(document) | {LISTING: fingerprint(self.path / LISTING)}
        self._check(document["categories"], entries)
        for stem, entry in entries.items():
            image = images[entry["image_id"]]
            image["id"] = new_image_id(image["id"], ids)  # the first releases wrote text
            self.record(SavedImage(stem, image, entry["segments_info"]))
        for name, stated in files.items():  # its own is last, so a kill starts all this anew
            if (self.path / name).is_file():
                self._journal.put("files", name, [stated] if stated else [])

    def _check(self, categories: Iterable[Any], stems: Iterable[str]) -> None:
        classes = [(entry["name"], entry["id"]) for entry in categories]
        if classes != [(one.name, one.id) for one in self.classes]:
            raise _refusal(self.path, "its results have other classes")
        if any(Path(stem).anchor or ".." in Path(stem).parts for stem in stems):
            raise _refusal(self.path, "its results name a mask outside it")


@contextmanager
def opened_folder(path: Path, classes: ClassList) -> Iterator[PredictionFolder]:
    """Lock a folder for one run, and read what it holds."""
    path.mkdir(parents=True, exist_ok=True)
    with holding(path / ".lock", "another run is writing here; choose another --out-dir"):
        yield PredictionFolder(path, classes)


def masks_and_pictures(listing: Path) -> set[Path]:
    """Find the masks, legend and pictures that `predict` wrote beside a listing of ours."""
    places = tuple(f"{PLACES[kind][0]}/" for kind in ("predictions", "masks", *PICTURE_KINDS))
    with suppress(InputError, *_MALFORMED):
        names = Journal(listing.with_name(JOURNAL)).keys("files")
        if not names and (found := read_listing(listing))["info"]["description"] == MODEL_LABELLED:
            names = [*listed_files(found)]
        return {listing.parent / name for name in names if name.startswith(places)}
    return set()


def has_class_masks(folder: Path) -> bool:
    """Whether a folder has the legend that `predict` writes among its class masks."""
    if folder.resolve().parent.joinpath(JOURNAL).is_file():  # however the legend was edited
        return (folder / LEGEND).is_file()
    with suppress(InputError, *_MALFORMED):
        return read_json(folder / LEGEND)["description"] == MODEL_LABELLED
    return False


def _may_have_changed(folder: Path, name: str, earlier: Collection[Origin], out: Path) -> bool:
    """Whether an input has changed since its earlier results. Those of another file refuse it."""
    if not earlier or not (folder / name).is_file():
        return False
    new = Origin.of(folder, name)
    others = [one for one in earlier if one.content != new.content]
    for one in others:
        if one.place != new.place if one.place else one.name != name:
            cause = f"its results would replace those of a different {one.name} in {out}"
            raise _refusal(folder / name, cause)
    return bool(others)


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}; choose another --out-dir")
