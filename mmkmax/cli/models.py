"""List the published checkpoints, each of which `pretrained` names for its config.

The figures are the authors', on the validation sets.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from mmkmax.errors import InputError

if TYPE_CHECKING:
    from mmkmax.weights.published import Published


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("words", nargs="*", help="only the configs with all these in their names")
    parser.add_argument(
        "--details", action="store_true", help="give each one's address, file name and terms"
    )


def run(args: Namespace) -> None:
    from mmkmax.files.caches import cache_folder
    from mmkmax.files.tables import markdown_table
    from mmkmax.weights.published import METRICS, PUBLISHED

    words = [word.lower() for word in args.words]
    records = [one for name, one in PUBLISHED.items() if all(word in name for word in words)]
    if not records:
        raise InputError(f"no config with published weights has {' and '.join(words)} in its name")
    if args.details:
        print("\n\n".join(map(_details, records)))
    else:
        print(markdown_table([["config", "from", *METRICS, "cached"], *map(_row, records)]))
    print(f"\nThe figures are the authors'. The cache is {cache_folder()}")


def _row(record: Published) -> list[str]:
    from mmkmax.weights.cache import cached_path
    from mmkmax.weights.published import METRICS

    figures = (str(record.figures.get(metric, "")) for metric in METRICS)
    is_cached = cached_path(record.download).is_file()
    return [record.config, record.source.name, *figures, "yes" if is_cached else ""]


def _details(record: Published) -> str:
    from mmkmax.weights.downloads import address_of

    lines = dict(
        figures=", ".join(f"{metric} {value}" for metric, value in record.figures.items()),
        address=address_of(record.download),
        file=record.download.file,
        project=record.source.project,
        terms=record.terms,
    )
    return "\n".join([record.config, *(f"  {key:8} {value}" for key, value in lines.items())])
