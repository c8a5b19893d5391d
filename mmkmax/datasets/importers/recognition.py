"""Finding a source's format, and one set of labels for each of its images."""

from collections import Counter, defaultdict

from mmkmax.datasets.importers import FORMATS
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.records import Item, Source
from mmkmax.errors import InputError, first_few

_NOT_READ = {
    (".xml",): "XML is not read: export as COCO, or as segmentation masks",
    (".npy", ".npz", ".roi"): "NumPy's and ImageJ's files are not read: save masks as TIFF or PNG",
    (".zip", ".gz", ".tar"): "If they are in an archive, unpack it first",
    (".png", ".tif", ".tiff"): "If there are masks, name the folders with `--images` and `--masks`",
}


def recognise(folder: Folder) -> Source:
    for name, find in FORMATS.items():
        if folder.format in (None, name) and (source := find(folder)):
            names_classes = name in ("coco-panoptic", "coco", "labelme", "isat")
            if (folder.legend or folder.classes) and names_classes:
                raise InputError(f"{folder.path}: its files name their classes, and need no legend")
            takes_masks = name in ("coco-panoptic", "instances", "masks")
            if (folder.masks and not takes_masks) or (folder.attributes and name != "via"):
                raise InputError(f"{folder.path}: it has {source.description}; see `--format`")
            _drop_repeats(folder, source)
            return source
    hints = [hint for suffixes, hint in _NOT_READ.items() if folder.label_files(*suffixes)]
    wanted = folder.format or ", ".join(FORMATS)
    raise InputError(
        ". ".join([f"{folder.path}: found no labels; looked for {wanted}", *hints[:1]])
    )


def _drop_repeats(folder: Folder, source: Source) -> None:
    """A file of all the labels may lie beside the splits' own, or be the training split's."""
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
