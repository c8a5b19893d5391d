"""Train and score a model once for each fold of its images, and list the labels that look wrong.

The folds hold the training and validation images. The same command continues after a kill. It
writes metrics.json, per_class.csv, suspect_labels.csv and report.html.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from mmkmax.cli._options import add_config, add_device, config_of
from mmkmax.errors import InputError

if TYPE_CHECKING:
    from mmkmax.validation.folds import Folds
    from mmkmax.validation.pooling import PooledTest

_SUSPECTS_PRINTED = 10


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--folds", type=int, default=5, metavar="K", help="(default: 5)")
    parser.add_argument("--out-dir", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=0, help="of the draw of the folds (default: 0)")
    parser.add_argument("--minutes", type=float, metavar="M", help="of training, for each fold")
    parser.add_argument("--amp", action="store_true", help="train in mixed precision")
    add_device(parser)


def _claim(args: Namespace, folds: Folds) -> None:
    """Record the folds in the folder, or refuse one whose runs were made otherwise."""
    from mmkmax.engine.series import record_recipe

    path, runs = args.out_dir / "folds.json", [*args.out_dir.glob("fold_*")]
    advice = "choose another --out-dir"
    if runs and not path.exists():
        raise InputError(f"{args.out_dir}: it has folds that are not this command's; {advice}")
    images = dict(zip(folds.paths, folds.of_image))
    settings = dict(minutes=args.minutes, amp=args.amp, images=images)
    record_recipe(path, runs, folds.fingerprint(), settings, advice)


def _write(folder: Path, test: PooledTest, paths: list[str], title: str) -> None:
    from mmkmax.evaluation.explain.explanation import Explanation
    from mmkmax.evaluation.metrics.scores import write_figures
    from mmkmax.evaluation.report import write_report
    from mmkmax.files.tables import markdown_table
    from mmkmax.files.writing import write_csv
    from mmkmax.validation.suspects import ranked, suspect_rows

    scores = test.metric.score(test.metric.results)
    assert isinstance(scores.explanation, Explanation)
    intervals = scores.explanation.intervals().items()
    ends = {f"{key}_{end}": own[end] for key, own in intervals for end in ("low", "high")}
    write_figures(folder / "metrics.json", scores.figures() | ends)
    scores.write_table(folder / "per_class.csv")
    scores.write_explanation(folder / "metrics.json")
    suspects = ranked(test.suspects, test.agreed)
    rows = suspect_rows(suspects, scores.classes)
    write_csv(folder / "suspect_labels.csv", rows)
    needs_paths = len({Path(path).name for path in paths}) < len({*paths})
    shown = [row if needs_paths else row[:-1] for row in rows], [one.example for _, one in suspects]
    write_report(folder / "report.html", "Cross-validation", {title: scores}, suspects=shown)

    print(f"{title}:\n\n{scores.text()}\n\n{len(suspects):,} label(s) are suspect.")
    if suspects:
        print(f"\n{markdown_table(shown[0][: 1 + _SUSPECTS_PRINTED])}\n")
    print(f"Wrote metrics.json, suspect_labels.csv and report.html in {folder}")


def run(args: Namespace) -> None:
    from mmengine.registry import init_default_scope

    from mmkmax.apis.running import finish_run
    from mmkmax.configuration.loading import scope_of
    from mmkmax.saved_model.config import require_data
    from mmkmax.validation.folds import Folds
    from mmkmax.validation.pooling import PooledTest

    if args.folds < 2 or args.seed < 0:
        raise InputError("--folds must be 2 or more, and --seed 0 or more")
    cfg = config_of(args)
    require_data(cfg)
    if cfg.get("resume"):
        raise InputError(f"{cfg.filename}: `resume` would continue a run that saw every fold")
    init_default_scope(scope_of(cfg))
    folds = Folds(cfg, args.folds, args.seed)
    test = PooledTest(cfg, folds.tested(), args.device)
    _claim(args, folds)
    options = dict(minutes=args.minutes, amp=args.amp, device=args.device)
    for fold in range(args.folds):
        print(f"Fold {fold + 1} of {args.folds}", flush=True)
        last = finish_run(folds.training(fold), args.out_dir / f"fold_{fold}", **options)
        assert last is not None
        test.add(last, [index for index, own in enumerate(folds.of_image) if own == fold])
    title = f"{len(folds.paths):,} images, pooled over {args.folds} folds"
    _write(args.out_dir, test, folds.paths, title)
    if cfg.get("load_from"):
        print(f"warning: if {cfg.load_from} was trained on these images, the scores are optimistic")
