"""Finding a source's format, and one set of labels for each of its images."""

from collections import Counter, defaultdict

from mmkmax.datasets.importers import FORMATS
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.records import Item, Source
from mmkmax.datasets.importers.unread import hint, unread_format
from mmkmax.errors import InputError, first_few


def recognise(folder: Folder) -> Source:
    """Find a folder's labels in the first format that fits, or say why there are none."""
    for name, find in FORMATS.items():
        if folder.format in (None, name) and (source := find(folder)):
            names_classes = name in ("coco-panoptic", "coco", "labelme", "isat", "voc-boxes")
            if (folder.legend or folder.classes) and names_classes:
                raise InputError(f"{folder.path}: its files name their classes, and need no legend")
            takes_masks = name in ("coco-panoptic", "instances", "masks")
            takes_attributes = name in ("via", "geojson")
            if (folder.masks and not takes_masks) or (folder.attributes and not takes_attributes):
                raise InputError(f"{folder.path}: it has {source.description}; see `--format`")
            if name != "geojson" and folder.label_files(".geojson"):
                source.notes.append("its GeoJSON files are not read; `--format geojson` reads them")
            _drop_repeats(folder, source)
            return source
    wanted = folder.format or ", ".join(FORMATS)
    nothing = f"{folder.path}: found no labels; looked for {wanted}{hint(folder)}"
    raise InputError(unread_format(folder) or nothing)


def _drop_repeats(folder: Folder, source: Source) -> None:
    """Keep one item for each image that several files label.

    A file of all the labels may lie beside the splits' own, or be the training split's.
    """
    by_image = defaultdict(list)
    for item in source.items:
        by_image[item.image].append(item)
    has_own_training = any([one.split for one in own] == ["train"] for own in by_image.values())
    splits = ["val", "test", "train"] if has_own_training else ["train", "val", "test"]

    def rank(item: Item) -> tuple[bool, int]:
        names_split = folder.split_of(item.labels, by_own_name=True) is not None
        return not names_split, [*splits, None].index(item.split)

    dropped = Counter[str]()
    for image, own in by_image.items():
        if len(own) > 1:
            own.sort(key=rank)
            if rank(own[0]) == rank(own[1]):
                raise InputError(
                    f"{image}: it is labelled {len(own)} times, in "
                    f"{first_few(sorted({str(item.labels) for item in own}))}. "
                    "To read one file alone, give that as the source"
                )
            dropped.update(str(item.labels) for item in own[1:])
    source.items = [own[0] for own in by_image.values()]
    source.notes += [
        f"{count:,} image(s) of {path} are in another file's split too, and are read only from that"
        for path, count in dropped.items()
    ]
