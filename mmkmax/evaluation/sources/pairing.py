"""Finding each labelled image's saved prediction, or its photograph."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

from mmkmax.errors import InputError
from mmkmax.files.annotations import ImageRecord
from mmkmax.files.names import image_id, image_ids, output_stems
from mmkmax.structures.classes import clean_name


def records_of(names: Sequence[str], files: Sequence[str]) -> list[ImageRecord]:
    """Make the records of files that no JSON lists. `names` are their images'."""
    ids = image_ids(output_stems(names))
    return [
        ImageRecord(key, name, None, file, (), (), ()) for key, name, file in zip(ids, names, files)
    ]


def counterparts(
    truths: list[ImageRecord], others: list[ImageRecord], source: object, what: str = "prediction"
) -> list[ImageRecord]:
    """Find the one of `others` that belongs to each labelled image. No two may share one."""
    found = list(_counterparts(truths, others, source, what))
    if len({record.image_id for record in found}) < len(found):
        raise InputError(f"{source}: one {what} fits the names of several images")
    return found


def _counterparts(
    truths: list[ImageRecord], others: list[ImageRecord], source: object, what: str
) -> Iterator[ImageRecord]:
    """Pair the records by image name where both have names, since `predict` cannot know the ids."""
    by_id: dict[int | str, ImageRecord] = {image_id(one.image_id): one for one in others}
    by_id |= {record.image_id: record for record in others}
    by_stem: dict[str, list[ImageRecord]] = {}
    for record in others:
        by_stem.setdefault(_path(record).stem, []).append(record)
    for truth in truths:
        # Where one file has a name as its id, the other may have that name's number.
        same_id = by_id.get(truth.image_id) or by_id.get(image_id(truth.image_id))
        path = _path(truth)
        found = by_stem.get(path.stem, []) if truth.image_name else []
        # `predict` may have started from a folder above or below the ground truth's.
        found = [one for one in found if _is_tail(_path(one).parent.parts, path.parent.parts)]
        found = [one for one in found if _path(one) == path] or found
        if same_id and same_id in found:
            found = [same_id]
        elif same_id and not found:
            # Under another name, an equal number is chance, but equal text is not.
            is_named = truth.image_name and same_id.image_name
            are_numbers = all(str(one.image_id).isdecimal() for one in (truth, same_id))
            found = [] if is_named and are_numbers else [same_id]
        if len(found) != 1:
            count = f"several {what}s" if found else f"no {what}"
            raise InputError(f"{source}: {count} for {truth.image_name or truth.image_id}")
        yield found[0]


def _path(record: ImageRecord) -> PurePosixPath:
    # Cityscapes' official script gives its images a name that none has.
    name = clean_name(record.image_name or "").replace("_gtFine_leftImg8bit", "_leftImg8bit")
    return PurePosixPath(name)


def _is_tail(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    return all(one == other for one, other in zip(reversed(first), reversed(second)))
