"""Evaluate several models, ours and stock ones, on the same datasets with the same metrics.

Classes are mapped by name. Writes comparison.md, .csv, .tex and .png, the confidence intervals in
margins.csv, and differences.csv. --cfg-options changes only the configs that give the test sets.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import partial
from itertools import combinations, product
from pathlib import Path

from mmkmax.cli._options import add_cfg_options, add_device
from mmkmax.cli._scoring_options import add_scoring_options, scoring_options
from mmkmax.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        nargs="+",
        action="append",
        required=True,
        metavar=("NAME CONFIG", "CHECKPOINT"),
        help="give it once for each model, with a checkpoint for each of its runs, or a work "
        "folder for the last ones. A stock config can be named as mmdet::folder/name.py, "
        "and a saved model in its place needs no checkpoint",
    )
    parser.add_argument(
        "--dataset",
        nargs="+",
        action="extend",
        metavar="CONFIG",
        help="the configs whose test sets to use (default: the first model's)",
    )
    add_scoring_options(parser)
    add_cfg_options(parser)
    add_device(parser)
    parser.add_argument("--out-dir", type=Path, required=True)


def _completed(words: list[str]) -> tuple[str, str, list[str]]:
    """Read one `--model` as a name, a config and checkpoints. A saved model may be both."""
    from mmkmax.saved_model.folder import is_saved_model

    if len(words) < 3 and not (len(words) == 2 and is_saved_model(words[1])):
        raise InputError(
            f"--model {' '.join(words)}: give a name, and then a config and a checkpoint, "
            "or a saved model"
        )
    checkpoints = [path for word in words[2:] or words[1:] for path in _checkpoints(word)]
    if len({Path(path).resolve() for path in checkpoints}) < len(checkpoints):
        raise InputError(f"--model {words[0]}: a checkpoint is given twice, and is only one run")
    if len(checkpoints) > 1 and is_saved_model(words[1]) and words[1] not in checkpoints:
        print(f"warning: {words[1]} gives only the config; name it again if it is one of the runs")
    return words[0], words[1], checkpoints


def _checkpoints(word: str) -> list[str]:
    """Give the last checkpoint of each run in a work folder. Anything else is a checkpoint."""
    from mmkmax.files.checkpoints import is_finished, latest_checkpoint, runs_in

    runs = runs_in(Path(word))
    found = [latest_checkpoint(run) for run in runs] if Path(word).is_dir() else [None]
    if runs != [Path(word)] and None in found:
        raise InputError(f"{runs[found.index(None)]}: this run has no checkpoint yet")
    for path in found:
        if path and is_finished(path) is False:
            raise InputError(
                f"{path.parent}: this run has not reached its last step; continue it, "
                "or name the checkpoints to compare"
            )
    return [str(path or word) for path in found]


def _check_runs(name: str, config: str, checkpoints: list[str]) -> None:
    """Refuse checkpoints that cannot be read, and two of one run, whose spread says nothing."""
    from mmkmax.configuration.loading import load_config
    from mmkmax.engine.own_checkpoints import OWNER_KEY
    from mmkmax.weights.checkpoints import read_weights

    cfg = load_config(config)
    metas = {path: read_weights(path, cfg).get("meta", {}) for path in checkpoints}
    for (first, one), (second, other) in combinations(metas.items(), 2):
        if one.get("seed") is None or one["seed"] != other.get("seed"):
            continue
        if OWNER_KEY in one and one[OWNER_KEY] == other.get(OWNER_KEY):
            raise InputError(f"--model {name}: {first} and {second} are of one run; give only one")
        print(f"warning: {first} and {second} have one seed, so the intervals may be too narrow")


def _check(args: Namespace, datasets: list[str]) -> None:
    """Refuse what would fail later, before the first model runs, which may take hours."""
    from mmkmax.apis import load_model
    from mmkmax.configuration.class_names import model_metainfo
    from mmkmax.configuration.loading import is_same_config
    from mmkmax.configuration.resolving import warn_of_validation_options
    from mmkmax.evaluation.cross_dataset import check_class_map, open_sets, require_panoptic_labels
    from mmkmax.files.class_map import ClassMap

    configs = [config for _, config, _ in args.model]
    for model in args.model:
        _check_runs(*model)
    for dataset in datasets:
        if not any(is_same_config(dataset, config) for config in configs):
            for key in args.cfg_options or ():
                if not key.startswith(("test_", "data_root")):
                    raise InputError(f"{dataset}: only its test set is used, not {key}")
    warn_of_validation_options(args.cfg_options or ())
    sets = open_sets(datasets, args.cfg_options)
    if scoring_options(args)["boundary"]:
        require_panoptic_labels(sets)
    if args.class_map:
        class_map, metainfos = ClassMap.read(args.class_map), []
        for _, config, (checkpoint, *_) in args.model:
            model = load_model(config, checkpoint, "cpu")
            metainfos.append(model_metainfo(model.cfg, model.dataset_meta, checkpoint))
        check_class_map(class_map, metainfos, sets)


def run(args: Namespace) -> None:
    from mmkmax.evaluation.cross_dataset import named
    from mmkmax.evaluation.metrics.scores import write_figures
    from mmkmax.evaluation.report import report_path, write_report
    from mmkmax.measuring.comparison import measure
    from mmkmax.measuring.cost import own_process
    from mmkmax.measuring.standings import Standings

    args.model = [*map(_completed, args.model)]
    configs, options = args.dataset or [args.model[0][1]], scoring_options(args)
    page = report_path(args.report, args.out_dir)
    _check(args, configs)
    datasets = named(configs)
    standings = Standings(list(datasets))
    with_intervals = partial(measure, **{**options, "explain": True})
    for (dataset, data_config), (name, config, runs) in product(datasets.items(), args.model):
        results = []
        for checkpoint in runs:
            with own_process() as process:
                task = config, checkpoint, str(data_config), args.cfg_options, args.device
                results.append(process.submit(with_intervals, *task).result())
            scores = results[-1].scores
            shown = scores if options["explain"] else replace(scores, explanation=None)
            print(
                f"{name} on {dataset}{f', {checkpoint}' if runs[1:] else ''}:\n\n{shown.text()}\n"
            )
        standings.add(dataset, name, *results)
        standings.write(args.out_dir)  # after each model, so that a later failure loses nothing

    standings.plot(args.out_dir / "comparison.png")
    print(standings.text())
    if options["explain"]:
        write_figures(args.out_dir / "comparison_explained.json", standings.explanations())
    if page:
        write_report(page, "Comparison", standings.scores(), standings.tables())
        print(f"\nWrote {page}")
