"""Images in which a pixel's value or colour is its class."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.legends import Legend, find_legend
from mmkmax.datasets.importers.records import Color, Region, Size, Source, check_size, pieces
from mmkmax.errors import InputError
from mmkmax.files.images import open_image
from mmkmax.files.masks import packed_colors, single_channel
from mmkmax.structures.segments import distinct_runs, distinct_values

UNLABELLED = ""  # unlike ignored pixels, these may be given to a background class
_IGNORED_VALUE = 255
_IGNORED_COLOR = 224, 224, 192  # that value in VOC's palette


@dataclass
class MaskReader:
    legend: Legend
    ignore: Collection[str]
    is_binary: bool  # 0 and 255 are the only values, so 255 is a class

    @classmethod
    def of(cls, folder: Folder, masks: Iterable[Path]) -> "MaskReader":
        legend = find_legend(folder)
        is_binary = len(legend.by_value) <= 2 and all(map(_is_binary, masks))
        if is_binary and legend.by_value.keys() == {0, 1}:
            legend.by_value[_IGNORED_VALUE] = legend.by_value[1]  # a 1-bit mask keeps its 1
        return cls(legend, folder.ignore, is_binary)

    def describe(self, source: Source) -> Source:
        source.classes = self.legend.classes()
        if not source.classes:
            source.notes.append(
                "there is no legend, so the classes are named by their values. Name them with "
                "`--classes` or `--legend`, and give any that means unlabelled to `--ignore`"
            )
        return source

    def classes_in(
        self, path: Path, size: Size
    ) -> tuple[np.ndarray, list[tuple[str | None, Color | None]]]:
        """The mask as indices into a list of names and palette colours."""
        with open_image(path) as image:
            if image.format in ("JPEG", "MPO"):
                raise InputError(f"{path}: JPEG blurs the values of a mask; export it as PNG")
            check_size(path, (image.height, image.width), size)
            values = single_channel(image)
            if "A" in image.getbands() and values is not None and not np.ptp(values):
                least, most = image.getchannel("A").getextrema()
                if least != most:
                    raise InputError(f"{path}: the mask is drawn in alpha alone; save it as grey")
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
        """For a palette or a grey mask, whose numbers could be values or colours."""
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
        if value == _IGNORED_VALUE and not self.is_binary:
            return None
        if names and value:
            raise InputError(
                f"{path}: the value {value} is not among the {len(names)} named classes; "
                f"if it means unlabelled, give `--ignore {value}`"
            )
        return UNLABELLED if names else str(value)

    def _color_name(self, color: Color, path: Path) -> str | None:
        names, text = self.legend.by_color, "#" + bytes(color).hex()
        if color in names or text in self.ignore:
            return text if text in self.ignore else names[color]
        if names and color in ((0, 0, 0), _IGNORED_COLOR):
            return None if any(color) else UNLABELLED
        raise InputError(
            f"{path}: no legend names the colour {color}. Give `--legend FILE` with lines such as "
            f"`road: {', '.join(map(str, color))}`, or `--ignore '{text}'`"
        )


def _is_binary(path: Path) -> bool:
    with open_image(path) as image:
        values = single_channel(image)
    return values is not None and {*distinct_runs(values)[0].tolist()} <= {0, _IGNORED_VALUE}
