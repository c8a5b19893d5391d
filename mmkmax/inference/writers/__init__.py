"""Results in other tools' formats. A new format is a module here and a row of `FORMATS`."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from numbers import Real
from pathlib import Path
from typing import NamedTuple

from mmkmax.errors import InputError, warn_once
from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.inference.writers import coco, labelme, table, yolo


class Format(NamedTuple):
    # Takes the results' folder and the inputs', and gives a function that writes one result.
    open: Callable[[PredictionFolder, Path], AbstractContextManager[Callable[[SavedImage], None]]]
    files: tuple[str, ...]  # that all images share
    kind: str | None = None  # of each image's own file; without one, `files` hold every result
    needs_frames: bool = True  # other tools take a video's frames only as images


FORMATS = dict(
    coco=Format(coco.writer, (coco.FILE,)),
    labelme=Format(labelme.writer, (), "labelme"),
    yolo=Format(yolo.writer, (yolo.FILE,), "yolo"),
    csv=Format(table.writer, table.FILES, needs_frames=False),
)


def check_options(write: Sequence[str], pixel_size: float | None) -> list[str]:
    """Returns the formats' names, each once."""
    names = list(dict.fromkeys([write] if isinstance(write, str) else write))
    if unknown := [name for name in names if name not in FORMATS]:
        raise InputError(f"cannot write {unknown[0]!r}; the formats are {', '.join(FORMATS)}")
    if pixel_size is not None:
        if not isinstance(pixel_size, Real) or not 0 < pixel_size < math.inf:
            raise InputError(f"the pixel size is {pixel_size!r}, not a number above 0")
        if "csv" not in names:
            raise InputError("the pixel size is only for the tables, so it needs `--write csv`")
    return names


@contextmanager
def writing(
    names: Sequence[str], folder: PredictionFolder, inputs: Path, replaced: Collection[str]
) -> Iterator[Callable[[SavedImage], None]]:
    """Gives a function that writes a result in each of these formats.

    Args:
        replaced: The stems of the earlier results that the run will replace.
    """
    for name, one in FORMATS.items():
        if name in names:
            for file in one.files:
                folder.check_own(folder.path / file)
        elif folder.kept and (folder.path / (name if one.kind else one.files[0])).exists():
            doubt = f"its {name} files are left as an earlier run wrote them"
            warn_once(folder.path, doubt, f"; `--write {name}` would bring them up to date")

    def write(saved: SavedImage) -> None:
        for writer in writers.values():
            writer(saved)

    def write_earlier(stems: Iterable[str]) -> None:
        shared = [writer for name, writer in writers.items() if not FORMATS[name].kind]
        for saved in map(folder.read, stems if shared else ()):
            for writer in shared:
                writer(saved)

    with ExitStack() as stack:
        writers = {name: stack.enter_context(FORMATS[name].open(folder, inputs)) for name in names}
        write_earlier(stem for stem in folder.kept if stem not in replaced)
        try:
            yield write
        finally:  # the run may have stopped early, or failed on some of its inputs
            write_earlier(stem for stem in folder.kept if stem in replaced)
