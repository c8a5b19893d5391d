"""From the layouts in which Cityscapes and ADE20K are downloaded to COCO panoptic files.

The output has the names that Detectron2 and MMDetection use. A split that has it is left alone.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from tqdm import tqdm

from mmkmax.datasets.cityscapes import frame_name
from mmkmax.errors import InputError
from mmkmax.files.images import open_image, write_image
from mmkmax.files.masks import read_semantic
from mmkmax.files.panoptic_writer import Entry, PanopticWriter
from mmkmax.structures import Segments, known_classes
from mmkmax.structures.segments import distinct_values

_CITYSCAPES_LAST_ID = 33


def _convert(
    writer: PanopticWriter, folder: Path, pattern: str, convert: Callable[[Path], Entry]
) -> None:
    if writer.json_path.exists():
        print(f"{writer.json_path} is already there")
        return
    paths = _find(folder, pattern)
    with ThreadPoolExecutor() as pool:
        entries = list(tqdm(pool.map(convert, paths), folder.name, len(paths), unit="image"))
    writer.write_json(entries)
    print(f"Wrote {writer.json_path}")


def _find(folder: Path, pattern: str) -> Sequence[Path]:
    paths = sorted(folder.glob(pattern))
    if not paths:
        raise InputError(f"{folder}: there is no {pattern}; is the download unpacked here?")
    return paths


def _cityscapes_segments(path: Path) -> Segments:
    classes = known_classes.cityscapes()
    with open_image(path) as image:
        values, indices = distinct_values(np.asarray(image))
    # An instance is label id × 1000 + number; a bare label id is stuff, or a crowd of things.
    label_ids = np.where(values < 1000, values, values // 1000).tolist()
    if indices.ndim != 2 or max(label_ids) > _CITYSCAPES_LAST_ID:
        raise InputError(f"{path}: these are not Cityscapes instance ids")
    label_of = {one.id: label for label, one in enumerate(classes)}
    labels = np.array([label_of.get(label_id, -1) for label_id in label_ids])
    crowd = classes.is_thing[labels] & (values < 1000)
    return Segments((indices + 1).astype(np.int16), labels, crowd).keep(labels >= 0)


def prepare_cityscapes(root: Path) -> None:
    """Write Cityscapes' panoptic files, and MMSegmentation's `labelTrainIds`, from `gtFine`."""
    for split in ("train", "val"):
        folder, pattern = root / "gtFine" / split, "*/*_gtFine_instanceIds.png"
        json_path = root / "gtFine" / f"cityscapes_panoptic_{split}.json"
        writer = PanopticWriter(json_path, known_classes.cityscapes())

        def convert(path: Path, writer: PanopticWriter = writer) -> Entry:
            frame = frame_name(path.name)
            names = frame, f"{path.parent.name}/{frame}_leftImg8bit.png", f"{frame}_gtFine_panoptic"
            return writer.write_mask(*names, _cityscapes_segments(path))

        _convert(writer, folder, pattern, convert)
        for path in tqdm(_find(folder, pattern), f"{split}, semantic", unit="image"):
            semantic_path = path.with_name(path.name.replace("instanceIds", "labelTrainIds"))
            if not semantic_path.exists():
                write_image(
                    semantic_path, _cityscapes_segments(path).semantic(255).astype(np.uint8)
                )


def _ade20k_segments(semantic_path: Path, instance_path: Path) -> Segments:
    """Read an image's segments: stuff from the semantic labels, and things on top of it."""
    is_thing = known_classes.ade20k().is_thing
    semantic = read_semantic(semantic_path, len(is_thing), reduce_zero_label=True)
    with open_image(instance_path) as image:
        # Red counts the 100 thing classes in the benchmark's order, and green the instances.
        thing, instance, _ = np.asarray(image.convert("RGB")).astype(np.int32).transpose(2, 0, 1)
    if thing.shape != semantic.shape or thing.max() > is_thing.sum():
        raise InputError(f"{instance_path}: these are not the instance labels of {semantic_path}")
    void = len(is_thing)
    stuff = np.where((semantic < 0) | is_thing[semantic], void, semantic)
    things = np.append(void, np.flatnonzero(is_thing))[thing] + 1000 * instance
    return Segments.from_values(np.where(instance > 0, things, stuff), void)


def prepare_ade20k(root: Path) -> None:
    """Write ADE20K's panoptic files, from `images`, `annotations` and `annotations_instance`."""
    for split, name in (("train", "training"), ("val", "validation")):
        writer = PanopticWriter(root / f"ade20k_panoptic_{split}.json", known_classes.ade20k())

        def convert(path: Path, writer: PanopticWriter = writer) -> Entry:
            labels = Path(path.parent.name, f"{path.stem}.png")
            segments = _ade20k_segments(
                root / "annotations" / labels, root / "annotations_instance" / labels
            )
            return writer.write_mask(path.stem, path.name, path.stem, segments)

        _convert(writer, root / "images" / name, "*.jpg", convert)
