"""Scoring saved predictions against saved truth."""

from pathlib import Path

from tqdm import tqdm

from mmkmax.errors import InputError
from mmkmax.evaluation.metrics.boundary import boundary_ratio
from mmkmax.evaluation.metrics.scores import Scores
from mmkmax.evaluation.scorer import Scorer
from mmkmax.evaluation.sources.class_matching import ClassMatch, match_classes, relabelled
from mmkmax.evaluation.sources.pairing import counterparts, records_of
from mmkmax.evaluation.sources.prediction_files import PanopticFiles, Saved, settle_classes
from mmkmax.files.annotations import ImageRecord
from mmkmax.files.class_map import ClassMap, ClassMapSpec
from mmkmax.files.names import list_images


def score_saved(
    truth: Saved,
    predictions: Saved,
    class_map: ClassMapSpec,
    boundary: bool | float,
    explain: bool,
    images: str | Path | None,
) -> Scores:
    """Score each labelled image's saved prediction. The options are `score_predictions`'."""
    is_panoptic = isinstance(truth, PanopticFiles) and isinstance(predictions, PanopticFiles)
    things_only = isinstance(predictions, PanopticFiles) and predictions.things_only
    if things_only and not is_panoptic:
        raise InputError(f"{predictions.source}: an instance model's results need panoptic truth")
    if boundary and not is_panoptic:
        raise InputError("boundary PQ needs panoptic truth and predictions, with their JSON files")
    settle_classes(truth, predictions, class_map is not None)
    kinds = [[one[:2] for one in side.classes] for side in (truth, predictions)]
    is_matched = class_map is not None or kinds[0] != kinds[1]
    match = _match(truth, predictions, ClassMap.read(class_map))
    scorer = Scorer(match.classes, boundary_ratio(boundary, truth.classes), explain)

    statistics, void, promise = [], len(match.classes), match.true_promise(truth.promise)
    others = counterparts(truth.records, predictions.records, predictions.source)
    work = list(zip(truth.records, others, _samples(truth.records, images)))
    for record, other, sample in tqdm(work, unit="image", disable=None):
        true, found = match.true_segments(truth.read(record)), predictions.read(other).classified()
        if true.ids.shape != found.ids.shape:
            raise InputError(
                f"{predictions.folder / other.mask_name}: the size {found.ids.shape} is not "
                f"that of the ground truth, {true.ids.shape}"
            )
        if is_matched:
            found = relabelled(found, match.of_model).merge_stuff(match.classes.is_thing)
        labels = true.semantic(void), found.semantic(void)
        segments = true, found if is_panoptic else None
        statistics.append(scorer.measure(sample, segments, labels, things_only, promise))
    scores = scorer.scores(statistics)
    if is_matched:
        scores.notes.append(match.describe())
    return scores


def _match(truth: Saved, predictions: Saved, class_map: ClassMap) -> ClassMatch:
    names = predictions.classes.names
    class_map.check([*truth.classes.names, *names])
    spelt = match_classes(dict(classes=names), truth.classes, str(predictions.source), class_map)
    return ClassMatch(truth.classes, spelt, class_map)


def _samples(records: list[ImageRecord], images: str | Path | None) -> list[dict[str, str]]:
    """Give each image its name, and its photograph if there is a folder of them."""
    samples = [dict(img_name=record.image_name or record.mask_name) for record in records]
    if images:
        names = list_images(Path(images))
        found = counterparts(records, records_of(names, names), images, "photograph")
        for sample, photograph in zip(samples, found):
            sample["img_path"] = str(Path(images, photograph.mask_name))
    return samples
