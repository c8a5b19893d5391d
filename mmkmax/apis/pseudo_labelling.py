"""Labelling images with a model, and leaving void what it is unsure of."""

import copy
import math
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mmengine.config import Config
from mmengine.dist import all_gather_object, get_dist_info, is_main_process
from tqdm import tqdm

from mmkmax.configuration.parts import dataset_configs
from mmkmax.configuration.splits import split_for_testing
from mmkmax.datasets.data_folder import Split, record_of
from mmkmax.datasets.importers.replacing import new_data_folder
from mmkmax.errors import InputError, first_few
from mmkmax.files.images import Reading
from mmkmax.files.json_text import read_json
from mmkmax.files.names import list_images
from mmkmax.files.tables import markdown_table
from mmkmax.inference.input_spec import InputSpec
from mmkmax.structures import ClassList, resolve_classes

_FORMAT = "pseudo-labels"

Evaluate = Callable[[Config], dict[str, Any]]  # runs a config's test loop


class Threshold(NamedTuple):
    """The least score at which a class's segments are kept."""

    score: float  # NaN keeps none
    precision: float = math.nan  # of those that it keeps on the labelled images, in percent


def check_out(out: Path, images: Path) -> None:
    """Refuse a place for the labels that holds other work, or that is mixed with the images."""
    is_file = out.suffix == ".json"
    masks = out.with_suffix("") if is_file else out
    if out.is_file() or (is_file and out.exists()):
        raise InputError(f"{out}: --out must be a folder, or a .json file that does not exist yet")
    is_among = not is_file and out.resolve().is_relative_to(images.resolve())
    if is_among or images.resolve().is_relative_to(masks.resolve()):
        raise InputError(f"{out}: its masks would go among the images; choose another name")
    is_ours = not is_file and record_of(out).get("format") == _FORMAT
    if not is_ours and any(masks.glob("*" if is_file else "[!.]*")):
        raise InputError(f"{masks}: the folder for the masks must be empty")


def check_images(folder: Path, reading: Reading) -> None:
    """Find every unreadable image now, rather than one of them hours into the run."""

    def fault(name: str) -> str | None:
        try:
            reading.read(folder / name)
        except InputError as error:
            return str(error)
        return None

    rank, processes = get_dist_info()
    names = list_images(folder)[rank::processes]
    with ThreadPoolExecutor() as pool:
        found = tqdm(pool.map(fault, names), "checking", len(names), unit="image", disable=None)
        own = [one for one in found if one]
    if faults := [one for share in all_gather_object(own) for one in share]:
        raise InputError("\n".join([f"{len(faults)} image(s) cannot be read:", *faults]))


def fit_thresholds(
    cfg: Config, split: str, min_precision: float, evaluate: Evaluate
) -> list[Threshold]:
    """Fit each class's threshold on a labelled split. In `cfg`, the merger's own become 0."""
    loader, classes = cfg.get(f"{split}_dataloader"), resolve_classes(cfg.model.classes)
    sets = dataset_configs(loader.dataset) if loader else []
    if not sets or not all("seg" in (one.get("data_prefix") or ()) for one in sets):
        raise InputError(
            f"{cfg.filename}: it has no labelled {split} split to fit thresholds on; "
            "give a config that has one, or `--min-score`"
        )
    cfg.model.merger.update(thing_threshold=0.0, stuff_threshold=0.0)
    if not classes.is_thing.any():  # a class is then one segment, so its pixels must be sure too
        cfg.model.merger.update(
            pixel_wise=False, pixel_threshold=min(max(min_precision, 0.5), 0.99)
        )
    fitting = copy.deepcopy(cfg)
    fitting.test_dataloader.dataset = split_for_testing(cfg, split)
    fitting.test_evaluator = dict(type="ClassThresholds", min_precision=min_precision)
    found = evaluate(fitting)
    return [
        Threshold(found[f"threshold_{n}"], found[f"precision_{n}"]) for n in range(len(classes))
    ]


def write_labels(
    cfg: Config, images: Path, json_path: Path, thresholds: Sequence[Threshold], evaluate: Evaluate
) -> None:
    """Predict on a folder of images, and write the segments that pass as a COCO panoptic file."""
    cfg, spec = copy.deepcopy(cfg), InputSpec.of(cfg)
    cfg.test_dataloader.dataset = dict(
        type="KMaXPanopticDataset",
        classes=cfg.model.classes,
        data_prefix=dict(img=str(images)),
        test_mode=True,
        pipeline=spec.loading + spec.steps,
        **spec.reading._asdict(),
    )
    cfg.test_evaluator = dict(
        type="CocoPanopticSubmission",
        out_dir=str(json_path.parent),
        name=json_path.stem,
        min_score=[None if math.isnan(one.score) else one.score for one in thresholds],
        labeller="mmkmax pseudo-label predicted it",
    )
    evaluate(cfg)


@contextmanager
def data_folder(out: Path, images: Path, reading: Reading, link: bool) -> Iterator[Path]:
    """Yield a JSON file's path. Once written, it and the images become a folder for `--data`."""
    with ExitStack() as stack:
        staging = None
        if is_main_process():
            record = dict(format=_FORMAT, exif=reading.exif, bands=reading.bands, background=None)
            staging = stack.enter_context(new_data_folder(out, record))
        split = Split.in_folder(all_gather_object(staging)[0], "train")
        yield split.annotations
        for name in list_images(images) if staging else ():
            (split.images / name).parent.mkdir(parents=True, exist_ok=True)
            if link:
                (split.images / name).symlink_to((images / name).resolve())
            else:
                shutil.copyfile(images / name, split.images / name)


def summary(json_path: Path, classes: ClassList, thresholds: Sequence[Threshold]) -> str:
    """Tabulate what a written file has of each class, and warn of those that it lacks."""
    document, counts, areas = read_json(json_path), Counter[Any](), Counter[Any]()
    for one in (one for entry in document["annotations"] for one in entry["segments_info"]):
        counts[one["category_id"]] += 1
        areas[one["category_id"]] += one["area"]
    pixels = sum(image["height"] * image["width"] for image in document["images"])
    rows: list[list[Any]] = [["class", "threshold", "precision, %", "segments", "pixels, %"]]
    for one, (score, precision) in zip(classes, thresholds):
        least = "none" if math.isnan(score) else f"{score:.2f}"
        rows.append([one.name, least, precision, counts[one.id], 100 * areas[one.id] / pixels])
    rows.append(["(void)", "", math.nan, 0, 100 - 100 * areas.total() / pixels])
    lines = [markdown_table(rows)]
    if absent := [one.name for one in classes if not counts[one.id]]:
        lines.append(
            f"warning: {len(absent)} of the {len(classes)} classes have no segment, since the "
            f"model found none that it is sure enough of, or no labelled image judges them: "
            f"{first_few(absent)}"
        )
    return "\n".join(lines)
