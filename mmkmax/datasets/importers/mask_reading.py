"""Images in which a pixel's value or colour is its class."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import Image

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.legends import Legend, find_legend
from mmkmax.datasets.importers.mask_files import cut_at_half, open_mask, refuse_jpeg
from mmkmax.datasets.importers.mask_survey import Survey
from mmkmax.datasets.importers.records import Color, Region, Size, Source, check_size, pieces
from mmkmax.errors import InputError
from mmkmax.files.masks import mask_void, packed_colors, single_channel
from mmkmax.structures.segments import distinct_values

UNLABELLED = ""  # unlike ignored pixels, these may be given to a background class
IGNORED_COLOR = 224, 224, 192  # the next value in VOC's palette
_IGNORED_VALUE = 255
_VISIBLE_STEP = 24  # greys that are all this far apart were chosen for the eye, and are no indices

_Classes = list[tuple[str | None, Color | None]]


@dataclass
class MaskReader:
    """Reads class masks as regions, naming their values or colours by a legend."""

    legend: Legend
    ignore: Collection[str]
    top: float | None = None  # of soft masks, which are cut at half of it
    is_255_a_class: bool = False
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, folder: Folder, survey: Survey) -> "MaskReader":
        """Make a reader by settling what the values mean, which no single mask can tell."""
        reader = cls(find_legend(folder), folder.ignore)
        legend = reader.legend
        values = {value for value in survey.values if not value or str(value) not in folder.ignore}
        is_named = legend.by_value and values <= {0, _IGNORED_VALUE, *legend.by_value}
        if legend.by_value.keys() - {0} == {255} and survey.has_palette and survey.top == 255:
            reader.top = 255  # the legend means the palette's white, whichever its index is
        elif len(legend.by_value) <= 2 and (survey.has_jpeg or survey.has_colors or not is_named):
            reader._cut_if_soft(survey)
        values = {0, _IGNORED_VALUE} if reader.top else values
        if not (reader.top or is_named or legend.by_color or folder.format):
            survey.refuse_object_numbers()
        if reader.top or not survey.has_colors:
            reader._name_greys(sorted(values), survey)
        return reader

    def _cut_if_soft(self, survey: Survey) -> None:
        are_greys = all(len({*color}) == 1 for color in self.legend.by_color)
        has_two_names = len(self.legend.by_value) == 2 and are_greys
        if not survey.is_soft(has_two_names):
            return
        if not (has_two_names or survey.has_jpeg) and len(survey.values) < 6:
            raise InputError(
                f"{survey.paths[0]}: the masks have the greys {sorted(survey.values)}, and those "
                "between are thin. Give `--classes` with two names if they are smoothed edges, or "
                "with a name for each if they are classes"
            )
        self.top = survey.top
        self.notes.append(f"the masks are soft or lossy, so are cut at {survey.top / 2:g}")

    def _name_greys(self, values: list[float], survey: Survey) -> None:
        """Decide whether the values are indices or greys, and whether 255 is a class.

        Indices count up from 0 and leave 255 for void, but greys run from black to white.
        """
        names, steps = self.legend.by_value, np.diff(sorted({0, *values}))
        is_a_list = [*names] == [*range(len(names))]
        is_spread = not survey.has_palette and steps.size and steps.min() >= _VISIBLE_STEP
        if {*values} <= {0, _IGNORED_VALUE} and len(names) <= 2:
            self.is_255_a_class = True
            if names.keys() == {0, 1}:
                names[_IGNORED_VALUE] = names[1]  # a 1-bit mask keeps its 1
        elif values == [0, 1, _IGNORED_VALUE] and (not names or names.keys() == {0, 1}):
            survey.refuse_two_kinds_of_binary()
        elif not is_spread or self.legend.by_color or {*values} <= names.keys():
            return
        elif is_a_list and len(names) == len(values):
            self.legend.by_value = dict(zip(map(int, values), names.values()))
            pairs = (f"{value} is {name!r}" for value, name in self.legend.by_value.items())
            self.notes.append(f"the greys are named from dark to light: {', '.join(pairs)}")
        elif not names and _IGNORED_VALUE in values:
            if np.ptp(steps) > 2:
                raise InputError(
                    f"{survey.paths[0]}: the masks have the greys {values}, so 255 may be a class "
                    "or mean unlabelled; give `--classes` with a name for each, or `--ignore 255`"
                )
            self.is_255_a_class = True

    def describe(self, source: Source) -> Source:
        """Add the legend's classes and the reader's notes to a source."""
        source.classes = self.legend.classes()
        source.notes += self.notes
        if not source.classes:
            source.notes.append(
                "there is no legend, so the classes are named by their values. Name them with "
                "`--classes` or `--legend`, and give any that means unlabelled to `--ignore`. "
                "If each value is one object, give `--format instances`"
            )
        return source

    def classes_in(self, path: Path, size: Size) -> tuple[np.ndarray, _Classes]:
        """The mask as indices into a list of names and palette colours."""
        with open_mask(path) as image:
            check_size(path, (image.height, image.width), size)
            void = mask_void(image)
            image = cut_at_half(image, self.top, path) if self.top else refuse_jpeg(image, path)
            indices, classes = self._classes_of(image, path)
        if void is not None:
            indices[void] = len(classes)
            classes.append((None, None))
        return indices, classes

    def _classes_of(self, image: Image.Image, path: Path) -> tuple[np.ndarray, _Classes]:
        values = single_channel(image)
        if values is None or self._goes_by_color(image.mode, path):
            codes, indices = distinct_values(packed_colors(image))
            colors = [tuple(code.to_bytes(3, "little")) for code in codes.tolist()]
            return indices, [(self._color_name(color, path), None) for color in colors]
        palette = image.getpalette() or []
        distinct, indices = distinct_values(values)
        return indices, [
            (self._value_name(value, path), tuple(palette[3 * value : 3 * value + 3]) or None)
            for value in distinct.tolist()
        ]

    def _goes_by_color(self, mode: str, path: Path) -> bool:
        """Whether the legend names this mask's pixels by colour rather than by value."""
        colors = [*self.legend.by_color]
        if mode in ("P", "RGB", "RGBA") and colors:  # an image may show only a grey class
            return True
        if self.legend.has_values:
            return False
        if all(len({*color}) == 1 for color in colors):
            return True
        if (0, 0, 0) in colors[1:]:
            raise InputError(f"{path}: it has values, but the legend has colours; give `--classes`")
        return False

    def regions(self, path: Path, size: Size) -> Iterator[Region]:
        """Read a mask as one region for each of its values or colours."""
        indices, classes = self.classes_in(path, size)
        for index, box, mask in pieces(indices):
            name, color = classes[index]
            if name != UNLABELLED:
                yield Region(name, box, mask, is_shape=False, color=color)

    def _value_name(self, value: int, path: Path) -> str | None:
        names = self.legend.by_value
        if str(value) in self.ignore:
            return str(value)  # the caller ignores it, and knows that it did
        if value in names:
            return names[value]
        if value == _IGNORED_VALUE and not self.is_255_a_class:
            return None
        if names and value:
            raise InputError(
                f"{path}: the value {value} is not among the {len(names)} named classes; "
                f"if it means unlabelled, give `--ignore {value}`. If each value is one object, "
                "give `--format instances`"
            )
        return UNLABELLED if names else str(value)

    def _color_name(self, color: Color, path: Path) -> str | None:
        names, text = self.legend.by_color, "#" + bytes(color).hex()
        if color in names or text in self.ignore:
            return text if text in self.ignore else names[color]
        if names and color in ((0, 0, 0), IGNORED_COLOR):
            return None if any(color) else UNLABELLED
        raise InputError(
            f"{path}: no legend names the colour {color}. Give `--legend FILE` with lines such as "
            f"`road: {', '.join(map(str, color))}`, or `--ignore '{text}'`. If each colour is one "
            "object, give `--format instances`"
        )
