"""Converting each image of a source, on all cores."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.importers.folder import short_names
from mmkmax.datasets.importers.painting import Rules, paint
from mmkmax.datasets.importers.records import Color, Item, check_size, reading
from mmkmax.datasets.importers.splitting import digest_of
from mmkmax.datasets.importers.workers import map_in_workers
from mmkmax.errors import InputError
from mmkmax.files.bands import Bands
from mmkmax.files.depth import void_of
from mmkmax.files.images import read_samples
from mmkmax.files.masks import write_segments
from mmkmax.files.names import output_stems
from mmkmax.files.panoptic_writer import IGNORED_IDS, Entry, PanopticWriter, segment_infos
from mmkmax.structures import ClassList

_FAULTS_SHOWN = 20


class Converted(NamedTuple):
    """An image whose files are written, with its classes still by name."""

    size: tuple[int, ...]
    digest: bytes  # of its pixels
    infos: list[dict[str, Any]]  # COCO's `segments_info`, but for `category_id`
    names: list[str]  # by segment
    is_shape: list[bool]
    colors: dict[str, Color]
    events: Counter[tuple[str, str]]
    ignored_ids: list[int]


@dataclass
class Converter:
    """Writes the image and the mask of item n as `n` and `n.png` in `folder`."""

    folder: Path
    rules: Rules
    exif: str
    link: bool
    bands: Bands | None = None

    def __call__(self, number: int, item: Item) -> Converted | str:
        """Convert one item. A fault comes back as its message, so that one run finds them all."""
        try:
            return self._convert(number, item)
        except InputError as fault:
            return str(fault) if str(item.image) in str(fault) else f"{fault} ({item.image.name})"

    def _convert(self, number: int, item: Item) -> Converted:
        source, doubts = item.labels if item.embedded else item.image, []
        try:
            data = item.embedded() if item.embedded else item.image.read_bytes()
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}") from None
        pixels = read_samples(
            source, self.exif, lambda _, doubt: doubts.append(doubt), data, self.bands
        )
        size = pixels.shape[0], pixels.shape[1]
        check_size(item.labels, item.stated_size or size, size)
        with reading(item.labels):
            painted = paint(item.read(size) if item.read else (), size, self.rules, void_of(pixels))
        painted.events.update(("doubt", doubt) for doubt in doubts)

        if self.link and not item.embedded:
            (self.folder / str(number)).symlink_to(item.image.resolve())
        else:
            (self.folder / str(number)).write_bytes(data)
        segments = stored = painted.segments
        if painted.ignored is not None:  # under an id of their own, since 0 is the rest
            stored = segments.with_rest()
            stored = stored.with_ids(np.where(painted.ignored, stored.ids, segments.ids))
        ids = write_segments(self.folder / f"{number}.png", stored)
        infos, ignored = segment_infos(segments, ids), ids[len(segments) :]
        names = [painted.names[label] for label in segments.labels]
        return Converted(size, digest_of(pixels), infos, names, *painted[2:5], ignored)

    def convert_all(self, items: Sequence[Item]) -> list[Converted]:
        """Convert every item on all cores, and raise one error that lists any faults."""
        with closing(map_in_workers(self, items)) as work:
            results = list(tqdm(work, "importing", len(items), unit="image", mininterval=1))
        if faults := [result for result in results if isinstance(result, str)]:
            heading = f"{len(faults)} image(s) cannot be imported, so nothing was written:"
            more = ["..."] if len(faults) > _FAULTS_SHOWN else []
            raise InputError("\n  ".join([heading, *faults[:_FAULTS_SHOWN], *more]))
        return [result for result in results if not isinstance(result, str)]


def write_split(
    staging: Path,
    name: str,
    classes: ClassList,
    chosen: Sequence[tuple[int, Item, Converted]],
    promises: Mapping[str, Any],
) -> list[Entry]:
    """Move the converted files of a split to their own names, and write its JSON."""
    split, by_name = Split.in_folder(staging, name), dict(zip(classes.names, classes))
    name_of = short_names(item.image for _, item, _ in chosen)
    stems = output_stems([name_of[item.image] for _, item, _ in chosen])
    entries = []
    for (number, item, image), stem in zip(chosen, stems):
        files = name_of[item.image], f"{stem}.png"
        targets = split.images / files[0], split.masks / files[1]
        for staged, target in zip((str(number), f"{number}.png"), targets):
            target.parent.mkdir(parents=True, exist_ok=True)
            (staging / staged).rename(target)
        for info, class_name, is_shape in zip(image.infos, image.names, image.is_shape):
            info["category_id"] = by_name[class_name].id
            if by_name[class_name].isthing and not is_shape:  # no instances were told apart
                info["iscrowd"] = 1
        height, width = image.size
        entries.append(
            Entry(
                dict(id=number + 1, file_name=files[0], height=height, width=width),
                dict(image_id=number + 1, file_name=files[1], segments_info=image.infos)
                | ({IGNORED_IDS: image.ignored_ids} if image.ignored_ids else {}),
            )
        )
    PanopticWriter(split.annotations, classes).write_json(entries, promises=promises)
    return entries
