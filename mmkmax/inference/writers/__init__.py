"""Results in other tools' formats. A new format is a module here and a row of `FORMATS`."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

from mmkmax.errors import InputError, first_few, warn_once
from mmkmax.files.allowance import Allowance
from mmkmax.files.masks import read_segments
from mmkmax.files.prediction_folder import LEGEND, LISTING, PredictionFolder, SavedImage
from mmkmax.inference.writers import coco, geojson, labelme, masks, table, yolo
from mmkmax.inference.writers.source import Source
from mmkmax.structures import Segments


class Format(NamedTuple):
    """The functions that make a format's files."""

    # The content of each image's own file, which `PLACES` has a place for.
    own: Callable[[PredictionFolder, SavedImage, Segments, Source], str | bytes] | None = None
    # The text of each file that all images share, by its name.
    shared: Mapping[str, Callable[[PredictionFolder], Iterable[str]]] = {}
    # What those need of each segment. The journal keeps it, as the result's `extras`.
    extra: Callable[[Segments], list[Any]] | None = None
    needs_frames: bool = True  # other tools take a video's frames only as images


FORMATS = dict(
    coco=Format(shared=dict.fromkeys(coco.FILES, coco.text), extra=coco.segmentations),
    labelme=Format(labelme.text),
    yolo=Format(yolo.text, {"yolo/data.yaml": yolo.settings}),
    geojson=Format(geojson.text),
    masks=Format(masks.png, {f"masks/{LEGEND}": masks.legend}),
    csv=Format(
        shared={"segments.csv": table.segments_text, "counts.csv": table.counts_text},
        extra=table.measured,
        needs_frames=False,
    ),
)


def check_options(write: Sequence[str], pixel_size: float | None) -> list[str]:
    """Check the formats and the pixel size, and return the formats' names, each once."""
    names = list(dict.fromkeys([write] if isinstance(write, str) else write))
    if unknown := [name for name in names if name not in FORMATS]:
        raise InputError(f"cannot write {unknown[0]!r}; the formats are {', '.join(FORMATS)}")
    if pixel_size is not None:
        if not isinstance(pixel_size, Real) or not 0 < pixel_size < math.inf:
            raise InputError(f"the pixel size is {pixel_size!r}, not a number above 0")
        if "csv" not in names:
            raise InputError("the pixel size is only for the tables, so it needs `--write csv`")
    return names


class Writer:
    """Writes a run's results in the chosen formats, and keeps the shared files up to date."""

    def __init__(self, folder: PredictionFolder, names: Sequence[str]) -> None:
        self._folder, self._formats = folder, {name: FORMATS[name] for name in names}
        self._extras = {name: one.extra for name, one in self._formats.items() if one.extra}
        self._shared = {
            folder.path / file: text
            for one in self._formats.values()
            for file, text in one.shared.items()
        }
        self._check_shared()
        for name, one in FORMATS.items():
            is_there = any((folder.path / file).exists() for file in one.shared or [name])
            if is_there and folder.kept and name not in names:
                doubt = f"its {name} files are left as an earlier run wrote them"
                warn_once(folder.path, doubt, f"; `--write {name}` would bring them up to date")
        for saved in folder.results():
            if self._extras.keys() - saved.extras.keys():
                self._complete(saved)
        kept = (folder.path_of("predictions", one) for one in folder.kept if one not in folder.due)
        if lost := [mask.name for mask in kept if mask not in folder.files]:
            doubt = f"{len(lost)} mask(s) were deleted or edited, which changes no other file"
            warn_once(folder.path, f"{doubt}: {first_few(lost)}", others="")
        self._allowance = Allowance()

    def add(self, saved: SavedImage, segments: Segments, source: Source) -> None:
        """Write a result's own files, and record it."""
        for name, one in self._formats.items():
            if one.own:
                content = one.own(self._folder, saved, segments, source)
                data = content.encode() if isinstance(content, str) else content
                self._folder.files.write(self._folder.path_of(name, saved.stem), data)
        self._folder.record(self._with_extras(saved, segments))

    def refresh(self) -> None:
        """Rewrite the shared files, unless that has lately taken too much of the time."""
        if self._allowance.has_room():
            # A table may be open for editing, as in Excel.
            with self._allowance.spending(), suppress(InputError, PermissionError):
                self._publish(is_final=False)

    def finish(self) -> None:
        """Bring the shared files up to date, and then report any that was edited meanwhile."""
        if next(self._folder.results(), None):
            self._publish(is_final=True)
            self._check_shared()

    def _publish(self, is_final: bool) -> None:
        texts = {path: text(self._folder) for path, text in self._shared.items()}
        # This comes last, since it has the others' fingerprints.
        texts[self._folder.path / LISTING] = self._folder.listing(is_final)
        files = self._folder.files
        spared = {path for path in texts if path.exists() and path not in files}
        files.write_together({path: text for path, text in texts.items() if path not in spared})

    def _check_shared(self) -> None:
        for path in (self._folder.path / LISTING, *self._shared):
            self._folder.files.check(path)

    def _complete(self, saved: SavedImage) -> None:
        """Add what this run's formats need to an earlier result, from its mask."""
        path, infos = self._folder.path_of("predictions", saved.stem), saved.infos
        with suppress(InputError, KeyError):
            ids = [info["id"] for info in infos]
            labels = [self._folder.label_of[info["category_id"]] for info in infos]
            found = read_segments(path, ids, labels, [False] * len(ids))
            if found.areas().tolist() == [info["area"] for info in infos]:
                return self._folder.record(self._with_extras(saved, found))
        if saved.stem not in self._folder.due:
            raise InputError(
                f"{path}: this mask is missing or no longer fits its result, which `--write "
                f"{' '.join(self._extras)}` needs. Put it back, or predict on its image again"
            )

    def _with_extras(self, saved: SavedImage, segments: Segments) -> SavedImage:
        new = {name: of(segments) for name, of in self._extras.items() if name not in saved.extras}
        return saved._replace(extras={**saved.extras, **new})
