"""Joining labelled sets for one model: their classes, and what each set teaches about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from mmkmax.datasets.data_folder import Split, record_of, splits_in
from mmkmax.errors import InputError, first_few
from mmkmax.files.annotations import AnnotationFile
from mmkmax.files.class_map import ClassMap
from mmkmax.files.panoptic_writer import LABELLER
from mmkmax.files.promises import are_class_masks, is_exhaustive, rename_classes, stuff_in
from mmkmax.files.tables import markdown_table
from mmkmax.fitting.sampling import default_weights, repeats_for
from mmkmax.structures import ClassList
from mmkmax.structures.classes import BACKGROUND, clean_name, is_background, kinds_by_name


@dataclass
class LabelledSource:
    """One labelled set: its splits, its dataset's own settings, and the record of its import."""

    name: str
    splits: Mapping[str, Split]
    settings: Mapping[str, Any] = field(default_factory=dict)
    record: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def in_folders(cls, folders: Sequence[Path]) -> list[Self]:
        """Open data folders. Each is named after itself, and its parents too if names repeat."""
        paths = [folder.resolve() for folder in folders]
        if len({*paths}) < len(paths):
            raise InputError("--data names a folder twice; --weights draws on a set more often")
        depths = (["_".join(path.parts[1:][-depth:]) for path in paths] for depth in range(1, 99))
        names = next((one for one in depths if len({*map(str.casefold, one)}) == len(one)), None)
        if names is None:
            raise InputError("--data has folders whose names differ only in case; rename one")
        sources = []
        for name, folder in zip(names, folders):
            splits, record = splits_in(folder), record_of(folder)
            reading = {key: record[key] for key in ("exif", "bands") if record.get(key)}
            sources.append(cls(name, splits, dict(exif="apply") | reading, record))
        return sources


class Member:
    """One set among those of a model, with what its files say once their classes are renamed."""

    def __init__(self, source: LabelledSource, labels: Mapping[str, Any], names: ClassMap) -> None:
        self.name, self.splits = source.name, source.splits
        self.old_names, self.stuff, classes = set[str](), set[str](), None
        for split, paths in self.splits.items():
            file = AnnotationFile(paths.annotations)
            if "categories" in file.document:
                self.old_names |= {*file.class_names()}
                rename_classes(file, names)
                self.stuff |= stuff_in(file)
            file.overrule(labels.get("things", ()), labels.get("stuff", ()))
            classes = file.extend_classes(classes) if classes else file.classes()
            if split == "train":
                self.exhaustive, self.labeller = is_exhaustive(file), file.document.get(LABELLER)
                self.class_masks = _class_masks(file, classes, self.stuff, paths.masks)
                self.images = len(file.document.get("annotations") or ())
        assert classes is not None
        self.classes: ClassList = classes
        self.objects = {one.name for one in classes if one.isthing} - self.class_masks
        self.is_from_before = bool(source.record) and "background" not in source.record
        rest = names(source.record.get("background") or "")
        catch_alls = (one for one in classes.names if one == rest or is_background(one))
        self.background = next(catch_alls, None)

        self.settings = {**source.settings, **labels}
        if own := {old: new for old, new in names.new_names.items() if old in self.old_names}:
            self.settings["class_map"] = own


def _class_masks(
    file: AnnotationFile, classes: ClassList, stuff: set[str], masks: Path
) -> set[str]:
    """Name those things, of the ones that the file calls `stuff`, that come as class masks."""
    doubted = [label for label, one in enumerate(classes) if one.isthing and one.name in stuff]
    records = file.records(classes, "skip") if doubted else []
    return {classes[label].name for label in doubted if are_class_masks(label, records, masks)}


class JoinedSets:
    """The sets that one model trains on, with their joint classes and their datasets' settings.

    Args:
        sources: The sets. One alone keeps its classes' ids and colours.
        labels: Settings of `KMaXPanopticDataset`, for every set.
        class_map: Renames, joins and ignores classes, before they are matched by name.
        weights: Each set's share of the training samples, in any unit.
    """

    def __init__(
        self,
        sources: Sequence[LabelledSource],
        labels: Mapping[str, Any] | None = None,
        class_map: ClassMap | None = None,
        weights: Sequence[float] | None = None,
    ) -> None:
        labels = {key: value for key, value in (labels or {}).items() if value}
        class_map = class_map or ClassMap()
        self.members = members = [Member(source, labels, class_map) for source in sources]
        class_map.check(name for member in members for name in member.old_names)
        self.classes = members[0].classes if len(members) == 1 else _union(members)
        self.background = labels.get("background") or self._needed_background()
        if self.background:
            self.classes = self.classes.with_stuff(self.background)
        self.warnings: list[str] = []
        if len(members) > 1:
            self._settle_kinds(kinds_by_name(labels.get("things", ()), labels.get("stuff", ())))
            for member in members:
                self._settle_background(member)
        elif weights:
            raise InputError("--weights is for several sets")
        elif members[0].stuff & {*map(clean_name, labels.get("things", ()))}:
            members[0].settings["class_masks"] = sorted(members[0].class_masks)  # for all splits
        objects = {name for member in members for name in member.objects}
        if bare := [one.name for one in self.classes if one.isthing and one.name not in objects]:
            self.warnings.append(
                f"no set tells the objects of {first_few(bare)} apart, so the model cannot learn "
                "to find them. `import-dataset --things` cuts class masks into connected parts"
            )
        images = [member.images for member in members]
        weights = weights or default_weights(images, [*map(self._is_whole, members)])
        self.repeats = repeats_for(images, weights)

    def _needed_background(self) -> str | None:
        """Name a class for the rest of the exhaustive sets, if the others give it none to be."""
        stuff = {one.name for one in self.classes if not one.isthing}
        exhaustive = [member for member in self.members if member.exhaustive]
        lacks_one = any(stuff <= {*member.classes.names} for member in exhaustive)
        return BACKGROUND if lacks_one or exhaustive == self.members else None

    def _settle_kinds(self, asked: Mapping[str, bool]) -> None:
        """Tell each set's dataset of the classes that its files give another kind."""
        if unknown := sorted(asked.keys() - {*self.classes.names}):
            known = first_few(self.classes.names)
            raise InputError(f"no set has a class {unknown[0]!r}; they have {known}")
        things = {one.name for one in self.classes if one.isthing}
        # Touching objects can look like one, so stuff serves as objects only if no set has others.
        elsewhere = {name for member in self.members for name in member.objects - member.stuff}
        for member in self.members:
            objects = member.stuff & member.objects - elsewhere
            kinds = dict(
                things=objects,
                class_masks=member.stuff & things - objects,
                stuff={*member.classes.names} - member.stuff - things,
            )
            member.settings = {k: v for k, v in member.settings.items() if k not in kinds}
            member.settings |= {key: sorted(names) for key, names in kinds.items() if names}
            if kinds["things"]:  # or each split would guess for itself
                member.settings.setdefault("class_masks", [])

    def _settle_background(self, member: Member) -> None:
        """Refuse a set whose background holds what other sets label."""
        if member.exhaustive:  # its rest may be the background, or any other set's class
            member.settings.pop("background", None)
            return
        asked = clean_name(member.settings.get("background", ""))
        path, last = member.splits["train"].annotations, member.classes[-1]
        if asked and member.background not in (None, asked):
            raise InputError(f"{path}: its background is {member.background!r}, and not {asked!r}")
        lacking = [
            name for name in self.classes.names if name not in {*member.classes.names, asked}
        ]
        if lacking and (background := asked or member.background):
            cure = "Leave out --background" if asked else "It is a class as `--background` makes"
            raise InputError(
                f"{path}: its {background!r} is all that it leaves "
                f"unlabelled, and so would contradict the sets that label {first_few(lacking)}. "
                f"{cure}, and if every object of this set's classes is labelled, import it again "
                "with `--exhaustive`. If the classes differ only in name, give --class-map"
            )
        if lacking and member.is_from_before and not last.isthing:
            self.warnings.append(
                f"{path} does not record whether it was imported with `--background`. If so, that "
                f"class, perhaps {last.name!r}, contradicts the other sets; import it again with "
                "`--exhaustive`"
            )

    def _lesson(self, member: Member, name: str, is_thing: bool) -> str:
        if name not in member.classes.names and name != member.settings.get("background"):
            return "maybe in the rest" if member.exhaustive else "nothing"
        if not is_thing:
            return "pixels"
        return "pixels, no objects" if name in member.settings.get("class_masks", ()) else "objects"

    def _is_whole(self, member: Member) -> bool:
        """Whether people labelled all the classes in this set, with the things' objects."""
        lacks = {*self.classes.names} - {*member.classes.names} - {self.background}
        is_partial = member.exhaustive or member.settings.get("class_masks")
        return not (lacks or is_partial or member.labeller)

    def table(self) -> str:
        """Tabulate what each set teaches about each class, and its share of the samples."""
        draws = [member.images * times for member, times in zip(self.members, self.repeats)]
        rows = [["class", "kind", *(member.name for member in self.members)]]
        for name, is_thing, *_ in self.classes:
            lessons = (self._lesson(member, name, is_thing) for member in self.members)
            rows.append([name, "thing" if is_thing else "stuff", *lessons])
        facts = {
            "(unlabelled pixels)": map(_rest_of, self.members),
            "(labelled by)": ("a model" if one.labeller else "its source" for one in self.members),
            "(training images)": (f"{member.images:,}" for member in self.members),
            "(share of the samples)": (f"{count / sum(draws):.0%}" for count in draws),
        }
        return markdown_table([*rows, *([name, "", *cells] for name, cells in facts.items())])

    def splits_for(self, use: str) -> list[tuple[Member, Split]]:
        """List the splits to train, validate or test on.

        A set is tested on its validation split if it has no other. If no set has one, the training
        splits serve.
        """
        choices = dict(train=(), val=("val",), test=("test", "val"))[use]
        found = [
            (member, member.splits[name])
            for member in self.members
            if (name := next((one for one in choices if one in member.splits), None))
        ]
        return found or [(member, member.splits["train"]) for member in self.members]


def _rest_of(member: Member) -> str:
    if member.exhaustive:
        return "none of its classes"
    return member.settings.get("background") or member.background or "void"


def _union(members: Sequence[Member]) -> ClassList:
    """List the sets' classes in order. A class is a thing if it is one in any set."""
    entries: dict[str, dict[str, Any]] = {}
    for one in (one for member in members for one in member.classes):
        entry = entries.setdefault(one.name, dict(name=one.name, isthing=False, mirror=None))
        entry.update(isthing=entry["isthing"] or one.isthing, mirror=entry["mirror"] or one.mirror)
    return ClassList.from_entries(entries.values(), "the joined sets")
