"""The arguments that `test`, `score` and `compare` share."""

from argparse import ArgumentParser, Namespace
from typing import Any

HINT = "--explain adds confidence intervals and kinds of error; --report shows it all, as HTML."


def add_scoring_options(parser: ArgumentParser) -> None:
    """Add `--explain`, `--report`, `--boundary`, `--boundary-ratio` and `--class-map`."""
    parser.add_argument(
        "--explain",
        action="store_true",
        help="print 95%% intervals and where the points went, and write them as JSON",
    )
    parser.add_argument(
        "--report",
        nargs="?",
        const=True,
        default=False,
        metavar="FILE",
        help="explain in one HTML file, with pictures (default: report.html by the results)",
    )
    parser.add_argument("--boundary", action="store_true", help="add boundary PQ")
    parser.add_argument(
        "--boundary-ratio",
        type=float,
        metavar="R",
        help="its width over the image's diagonal (default: 0.02, or 0.005 on Cityscapes)",
    )
    parser.add_argument(
        "--class-map",
        metavar="FILE",
        help='JSON that renames and joins classes, as in {"person": ["person", "rider"]}',
    )


def scoring_options(args: Namespace) -> dict[str, Any]:
    """Turn those arguments into the keywords that `KMaXMetric` takes."""
    from mmkmax.evaluation.metrics.boundary import checked_ratio

    boundary = args.boundary if args.boundary_ratio is None else checked_ratio(args.boundary_ratio)
    explain = args.explain or bool(args.report)
    return dict(class_map=args.class_map, boundary=boundary, explain=explain)
