"""Writing small sources, and reading what an import made of them."""

import json
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from mmkmax.datasets.data_folder import splits_in
from mmkmax.datasets.importers.class_list import rules_for
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.painting import Rules, paint
from mmkmax.datasets.importers.recognition import recognise
from mmkmax.files.annotations import AnnotationFile
from mmkmax.files.masks import read_segments
from tests.support import run

SIZE = 12, 16


def save(path, content):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif isinstance(content, dict | list):
        path.write_text(json.dumps(content))
    else:
        (content if isinstance(content, Image.Image) else Image.fromarray(content)).save(path)


def photo(path, seed=0):
    save(path, np.random.default_rng(seed).integers(0, 256, (*SIZE, 3), np.uint8))


def corners(left, top, right, bottom):
    return [left, top, right, top, right, bottom, left, bottom]


def coco(annotations, names=("cat", "dog"), images=("a.png",)):
    return dict(
        images=[
            dict(id=number, file_name=name, height=SIZE[0], width=SIZE[1])
            for number, name in enumerate(images)
        ],
        categories=[dict(id=number, name=name) for number, name in enumerate(names)],
        annotations=[dict(dict(image_id=0, category_id=0), **one) for one in annotations],
    )


def named(segments, names):
    """Sorted (name, crowd, mask as bytes), which do not depend on any numbering."""
    return sorted(
        (names[label], bool(crowd), (segments.ids == number).tobytes())
        for number, (label, crowd) in enumerate(zip(segments.labels, segments.crowd), 1)
    )


def expected(*segments):
    return sorted((name, crowd, np.asarray(mask, bool).tobytes()) for name, mask, crowd in segments)


def box(left, top, right, bottom):
    mask = np.zeros(SIZE, bool)
    mask[top:bottom, left:right] = True
    return mask


def source_of(files, **settings):
    for path, content in files.items():
        save(Path("source", path), content)
    return recognise(Folder(Path("source"), **settings))


def painted(files, rules=None, **settings):
    """The segments of a source of one image, with no processes started and nothing written."""
    with tempfile.TemporaryDirectory() as name:
        for path, content in files.items():
            save(Path(name, path), content)
        source = recognise(Folder(Path(name), **settings))
        (item,) = source.items
        result = paint(item.read(SIZE), SIZE, rules_for(source, rules or Rules()))
    return named(result.segments, result.names)


def read_folder(folder):
    """By split and image name: the segments, and the class names."""
    found = {}
    for name, split in splits_in(Path(folder)).items():
        file = AnnotationFile(split.annotations)
        classes = file.classes()
        found[name] = {
            one.image_name: (read_segments(one.locate_mask(split.masks), *one[4:]), classes)
            for one in file.records(classes)
        }
    return found


def imported(*flags, source="source", out="out"):
    """By split and image name, as `named` gives it."""
    assert run("import-dataset", source, "--out", out, *flags) == 0
    return {
        split: {name: named(segments, classes.names) for name, (segments, classes) in own.items()}
        for split, own in read_folder(out).items()
    }


def refusal(capsys, *flags, source="source"):
    assert run("import-dataset", source, "--out", "out", *flags) == 1
    assert not Path("out").exists()
    return capsys.readouterr().err


BLANK = np.zeros((*SIZE, 3), np.uint8)
