"""What earlier imports say of each image's split, so that it stays as the set grows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmkmax.datasets.data_folder import SPLIT_NAMES, Split, record_of
from mmkmax.datasets.importers.splitting import photograph_name
from mmkmax.errors import InputError, first_few
from mmkmax.files.annotations import AnnotationFile

DEFAULT_VAL_SHARE = 0.2


class Rounds:
    """The earlier imports in `out` and beside it. Only those with this share and seed bind it."""

    def __init__(self, out: Path, share: float | None, seed: int | None) -> None:
        self._out, own = out.absolute(), record_of(out)
        self.share = (own.get("val_share") or DEFAULT_VAL_SHARE) if share is None else share
        self.seed = own.get("seed", 0) if seed is None else seed
        self._replaced: dict[str, str] = own.get("images", {})
        self._is_continued = bool(own) and self._has_same_draw(own)

    def _has_same_draw(self, record: Mapping[str, Any]) -> bool:
        draw = record.get("val_share", self.share), record.get("seed", self.seed)
        return draw == (self.share, self.seed)

    def held_out(
        self, images: Mapping[int, tuple[Path, Sequence[str]]], notes: list[str]
    ) -> dict[int, bool]:
        """For each image that was imported before, whether it was kept from training."""
        found: dict[int, bool] = {}
        folders = []
        for folder, splits in self._splits_by_folder().items():
            count = len(found)
            for number, (path, marks) in images.items():
                known = [splits[key] for key in (*marks, photograph_name(path)) if key in splits]
                if known:
                    found.setdefault(number, known[0] != "train")
            if len(found) > count:
                folders.append(str(folder))
        if found:
            notes.append(
                f"{len(found):,} image(s) keep the split that they had in {first_few(folders)}; "
                "another `--seed` draws afresh"
            )
        return found

    def _splits_by_folder(self) -> dict[Path, dict[str, str]]:
        """Read each earlier import's splits, by the images' marks.

        By mark. A name counts only in `out` itself, since other datasets may have it too.
        """
        found = {self._out: self._splits_by_name() | self._replaced} if self._is_continued else {}
        with suppress(OSError):
            for folder in sorted({*self._out.parent.iterdir()} - {self._out}):
                with suppress(OSError, InputError):  # it may be anybody's
                    record = record_of(folder)
                    if "fingerprint" in record and self._has_same_draw(record):
                        found[folder] = record.get("images", {})
        return found

    def _splits_by_name(self) -> dict[str, str]:
        """Read the splits in `out` by name, for re-saved images and folders without marks."""
        splits = defaultdict(set)
        for split in SPLIT_NAMES:
            if (path := Split.in_folder(self._out, split).annotations).is_file():
                for name, _ in AnnotationFile(path).images().values():
                    splits[photograph_name(Path(name))].add(split)
        return {name: own.pop() for name, own in splits.items() if len(own) == 1}

    def record(
        self, marks: Sequence[Sequence[str]], splits: Sequence[str], warnings: list[str]
    ) -> dict[str, Any]:
        """Record each image's split for the next import, even that of one which has left."""
        images = list(zip(marks, splits))
        if moved := sum(self._replaced.get(own[0]) == "train" != split for own, split in images):
            warnings.append(
                f"{moved:,} image(s) are held out now but were for training in the import that "
                "this replaces, so a model that was trained on that will score too well"
            )
        new = {mark: split for own, split in images for mark in own}
        kept = self._replaced if self._is_continued else {}
        return dict(val_share=self.share, seed=self.seed, images=kept | new)
