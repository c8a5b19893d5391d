"""A split's counts by class, and what they say is suspect."""

import numpy as np

from mmkmax.errors import first_few
from mmkmax.files.tables import markdown_table
from mmkmax.structures import ClassList

_MUCH_UNLABELLED = 0.4


class Statistics:
    """Counts of a split's images, segments, crowds and pixels, by class."""

    is_exhaustive = False  # so what is unlabelled is no fault
    is_one_of_several = False  # so it need not have every class

    def __init__(self, classes: ClassList) -> None:
        self.classes = classes
        self.images, self.segments, self.crowds, self.pixels = np.zeros((4, len(classes)), np.int64)
        self.all_images = self.all_pixels = self.unlabelled_images = 0

    def add(self, labels: np.ndarray, crowd: np.ndarray, areas: np.ndarray, pixels: int) -> None:
        """Count one image, given its segments and its number of pixels."""
        count = len(self.classes)
        self.images += np.bincount(labels, minlength=count) > 0
        self.segments += np.bincount(labels[~crowd], minlength=count)
        self.crowds += np.bincount(labels[crowd], minlength=count)
        self.pixels += np.bincount(labels, areas, count).astype(np.int64)
        self.unlabelled_images += int(areas.sum() < pixels)
        self.all_images, self.all_pixels = self.all_images + 1, self.all_pixels + pixels

    @property
    def unlabelled_share(self) -> float:
        return 1 - float(self.pixels.sum()) / self.all_pixels

    def table(self) -> str:
        """Format the counts as a Markdown table with a row for each class."""
        counts = np.stack([self.images, self.segments, self.crowds], 1).tolist()
        rows = [
            [one.name, "thing" if one.isthing else "stuff", *own, 100 * pixels / self.all_pixels]
            for one, own, pixels in zip(self.classes, counts, self.pixels.tolist())
        ]
        is_shown = (self.images > 0) | (not self.is_one_of_several)
        rows = [row for row, flag in zip(rows, is_shown) if flag]
        rows.append(
            [
                "(the rest)" if self.is_exhaustive else "(unlabelled)",
                "",
                self.unlabelled_images,
                0,
                0,
                100 * self.unlabelled_share,
            ]
        )
        header = ["class", "kind", "images", "segments", "crowds", "pixels, %"]
        return markdown_table([header, *rows])

    def _names(self, chosen: np.ndarray) -> str:
        return first_few([self.classes.names[label] for label in np.flatnonzero(chosen)])

    def warnings(self) -> list[str]:
        """List what is suspect, such as much unlabelled area or classes that never occur."""
        found, is_thing = [], self.classes.is_thing
        share, has_stuff = self.unlabelled_share, self.pixels[~is_thing].any()
        if share > (_MUCH_UNLABELLED if has_stuff else 0.05) and not self.is_exhaustive:
            found.append(
                f"{share:.0%} of the pixels are unlabelled. Training and the scores ignore them, "
                "so the model will paint its classes over them. If they are background, give "
                "`--background NAME` to `import-dataset` or `new-config`. If other sets label "
                "them, give `import-dataset --exhaustive`"
            )
        if (absent := self.images == 0).any() and not self.is_one_of_several:
            found.append(f"{absent.sum()} class(es) never occur: {self._names(absent)}")
        if (several := ~is_thing & (self.segments > self.images)).any():
            found.append(looks_like_things(self._names(several)))
        if (crowded := is_thing & (self.crowds > 0) & (self.segments == 0)).any():
            found.append(
                f"all of {self._names(crowded)} is marked as crowds, which training ignores. If "
                "they are single objects, import them with `--crowds-are-objects`"
            )
        return found


def looks_like_things(names: str) -> str:
    """Word the warning that these stuff classes seem to be things."""
    return (
        f"the stuff of {names} has several segments in an image, so it looks like things. If it "
        "is, name it after `--things`, for `import-dataset` or `new-config`"
    )
