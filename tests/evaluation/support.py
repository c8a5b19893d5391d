"""Small labellings for the tests of scoring."""

from pathlib import Path

import numpy as np
from PIL import Image

from mmkmax.evaluation.scorer import Scorer
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.structures import resolve_classes
from tests.support import named_classes, segments

CLASSES = resolve_classes(named_classes("sky", "cat", "dog", things=("cat", "dog")))
REAL = {
    "coco": ("annotations/panoptic_val2017.json", "annotations/panoptic_val2017"),
    "cwfid": ("annotations/panoptic_val.json", "annotations/panoptic"),
}


def random_pair(seed):
    rng = np.random.default_rng(seed)
    ids, labels = rng.integers(0, 7, (3, 4)).repeat(2, 0).repeat(3, 1), rng.integers(0, 3, 6)
    guess = np.where(rng.random(ids.shape) < rng.random(), ids, rng.integers(0, 7, ids.shape))
    truth = segments(ids, labels, rng.random(6) < 0.3)
    predicted = segments(guess, np.where(rng.random(6) < 0.8, labels, 0))
    return truth.keep(truth.areas() > 0), predicted.keep(predicted.areas() > 0)


def strip(text):
    """One row: ~ is sky, a to c are cats, x and y dogs, # a crowd of dogs, and a dot is void."""
    ids = [[".~abcxy#".index(letter) for letter in text]]
    result = segments(ids, [0, 1, 1, 1, 2, 2, 2], [False] * 6 + [True])
    return result.keep(result.areas() > 0)


def measured(scorer, pairs, names=None):
    void = len(scorer.classes)
    return [
        scorer.measure(dict(img_name=name), pair, tuple(one.semantic(void) for one in pair))
        for name, pair in zip(names or map(str, range(len(pairs))), pairs)
    ]


def explained(pairs, classes=CLASSES, names=None):
    scorer = Scorer(classes, explain=True)
    return scorer.scores(measured(scorer, pairs, names))


def save_panoptic(name, labellings, classes=CLASSES):
    """Write images 0.jpg, 1.jpg and so on, and return the JSON file and the folder."""
    writer = PanopticWriter(Path(f"{name}.json"), classes)
    writer.write_json(
        [writer.write_mask(i, f"{i}.jpg", str(i), one) for i, one in enumerate(labellings)]
    )
    return writer.json_path, writer.mask_folder


def save_labels(path, values):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.array(values, np.uint8)).save(path)
