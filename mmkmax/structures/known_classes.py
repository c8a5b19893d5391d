"""The benchmarks' classes, in the order of the authors' checkpoints."""

from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec

from mmdet.datasets import ADE20KPanopticDataset, CocoPanopticDataset

from mmkmax.errors import InputError
from mmkmax.structures.classes import ClassList, ClassSpec, clean_name

# fmt: off
_COCO_UNUSED_THING_IDS = {12, 26, 29, 30, 45, 66, 68, 69, 71, 83}
_COCO_STUFF_IDS = (
    92, 93, 95, 100, 107, 109, 112, 118, 119, 122, 125, 128, 130, 133, 138, 141, 144, 145, 147, 148,
    149, 151, 154, 155, 156, 159, 161, 166, 168, 171, 175, 176, 177, 178, 180, 181,
    *range(184, 201),
)
_ADE20K_STUFF_LABELS = {
    0, 1, 2, 3, 4, 5, 6, 9, 11, 13, 16, 17, 21, 25, 26, 28, 29, 34, 40, 46, 48, 51, 52, 54, 59, 60,
    61, 63, 68, 77, 79, 84, 91, 94, 96, 99, 100, 101, 105, 106, 109, 113, 114, 117, 122, 128, 131,
    140, 141, 145,
}
_CITYSCAPES_FIRST_THING_ID = 24
_CITYSCAPES = (  # name, label id and colour, by train id
    ("road", 7, (128, 64, 128)), ("sidewalk", 8, (244, 35, 232)), ("building", 11, (70, 70, 70)),
    ("wall", 12, (102, 102, 156)), ("fence", 13, (190, 153, 153)), ("pole", 17, (153, 153, 153)),
    ("traffic light", 19, (250, 170, 30)), ("traffic sign", 20, (220, 220, 0)),
    ("vegetation", 21, (107, 142, 35)), ("terrain", 22, (152, 251, 152)),
    ("sky", 23, (70, 130, 180)), ("person", 24, (220, 20, 60)), ("rider", 25, (255, 0, 0)),
    ("car", 26, (0, 0, 142)), ("truck", 27, (0, 0, 70)), ("bus", 28, (0, 60, 100)),
    ("train", 31, (0, 80, 100)), ("motorcycle", 32, (0, 0, 230)), ("bicycle", 33, (119, 11, 32)),
)
# fmt: on


@cache
def coco() -> ClassList:
    """COCO's 133 panoptic classes, with their category ids."""
    ids = (*sorted(set(range(1, 91)) - _COCO_UNUSED_THING_IDS), *_COCO_STUFF_IDS)
    return ClassList.from_metainfo(dict(CocoPanopticDataset.METAINFO, category_ids=ids))


@cache
def cityscapes() -> ClassList:
    """The 19 classes that Cityscapes scores, with their label ids and colours."""
    entries = [
        dict(name=name, id=label_id, color=color, isthing=label_id >= _CITYSCAPES_FIRST_THING_ID)
        for name, label_id, color in _CITYSCAPES
    ]
    return ClassList.from_entries(entries, "cityscapes")


@cache
def ade20k() -> ClassList:
    """ADE20K's 150 classes, in MMDetection's spellings but the benchmark's own order."""
    things = iter(ADE20KPanopticDataset.METAINFO["thing_classes"])
    stuff = iter(ADE20KPanopticDataset.METAINFO["stuff_classes"])
    is_thing = [label not in _ADE20K_STUFF_LABELS for label in range(150)]
    entries = [
        dict(name=next(things if isthing else stuff), isthing=isthing, id=label)
        for label, isthing in enumerate(is_thing)
    ]
    return ClassList.from_entries(entries, "ade20k")


def other_spellings(names: Sequence[str]) -> list[list[str]]:
    """Respell ADE20K's class names from ours to MMSegmentation's, or back. Others give nothing."""
    if not find_spec("mmseg"):
        return []
    from mmseg.datasets import ADE20KDataset

    ours, theirs = ade20k().names, [*map(clean_name, ADE20KDataset.METAINFO["classes"])]
    return [
        [target[source.index(name)] for name in names]
        for source, target in ((theirs, ours), (ours, theirs))
        if sorted(names) == sorted(source)
    ]


_KNOWN: dict[str, Callable[[], ClassList]] = dict(coco=coco, cityscapes=cityscapes, ade20k=ade20k)


def resolve_classes(spec: ClassSpec) -> ClassList:
    """Turn a config's `classes` into a class list."""
    if not isinstance(spec, str):
        return ClassList.from_entries(spec, "the config's `classes`")
    if spec not in _KNOWN:
        raise InputError(f"the config's `classes`: {spec!r} is none of {', '.join(_KNOWN)}")
    return _KNOWN[spec]()
