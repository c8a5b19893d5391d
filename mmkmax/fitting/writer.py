"""Writing a config for a user's own data: a plan, printed as overrides of its base."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.loading import find_config, load_config, read_unfilled
from mmkmax.configuration.parts import LOADERS
from mmkmax.configuration.source import Code, Noted, statement
from mmkmax.datasets.data_folder import Split
from mmkmax.errors import InputError
from mmkmax.fitting import placement
from mmkmax.fitting.earlier import EarlierModel
from mmkmax.fitting.joining import JoinedSets, LabelledSource
from mmkmax.fitting.plan import Choice, Plan
from mmkmax.fitting.planner import make_plan

_VARIABLES = "data_root", "classes"
_ORDER = *_VARIABLES, "metainfo", "size", "zoom", "input", "model", *LOADERS


def write_config(
    base: str | Path,
    train: Split,
    val: Split,
    out: Path,
    exif: str = "apply",
    options: Mapping[str, Any] | None = None,
    *,
    test: Split | None = None,
    labels: Mapping[str, Any] | None = None,
    **choices: Any,
) -> list[Choice]:
    """Write a config for one set's splits, as `write_joined_config` does with the `choices`.

    `exif` and `labels` are settings of `KMaXPanopticDataset`. Without `test`, the model is tested
    on `val`.
    """
    splits = dict(train=train, val=val) | (dict(test=test) if test else {})
    data = JoinedSets([LabelledSource("", splits, dict(exif=exif))], labels)
    return write_joined_config(base, data, out, options, **choices)


def write_joined_config(
    base: str | Path,
    data: JoinedSets,
    out: Path,
    options: Mapping[str, Any] | None = None,
    *,
    fitted: bool = False,
    force: bool = False,
    view: str | None = None,
    start_from: str | Path | None = None,
    backbone: str | None = None,
) -> list[Choice]:
    """Write a config that inherits `base`, after checking that the sets' files are there.

    Args:
        base: The config to inherit, as `find_config` takes it.
        data: The sets to train and test on.
        out: The file to write. With `force`, it is replaced even if it has been edited.
        options: Dotted keys and values, which overrule the choices.
        fitted: Suit the size, queries and schedule to the data.
        view: "upright" or "overhead", which says what flips are true of the images.
        start_from: A checkpoint, a saved model or "pretrained", from which to fine-tune.
        backbone: A name that `HubBackbone` takes.
    """
    path, options = find_config(base).resolve(), options or {}
    if out.suffix != ".py" or out.resolve() == path:
        raise InputError(f"{out}: the new config must be a .py file other than its base")
    if not force:
        placement.check_replaceable(out)
    if start_from is not None and "load_from" in options:
        raise InputError("the option `load_from` would replace the model to start from")
    if backbone and "model.backbone" in options:
        raise InputError("give either --backbone or the option `model.backbone`")
    earlier = None if start_from is None else EarlierModel(start_from, load_config(path))

    plan = make_plan(
        path, data, options, fitted=fitted, view=view, earlier=earlier, backbone=backbone
    )
    root = Path(plan.overrides["data_root"])
    plan.overrides["data_root"] = Code(placement.data_root_source(root, out))
    if earlier:
        plan.overrides["load_from"] = earlier.location(out)
    lines = [*placement.opening_lines(base, path, out), "", *plan_lines(plan, read_unfilled(path))]
    placement.write_marked(out, "\n".join(lines) + "\n")
    return plan.choices


def plan_lines(plan: Plan, base: Config) -> list[str]:
    """A plan as the statements of a config that inherits `base`."""
    reasons = {key: reason for key, _, reason in plan.choices}
    tree: dict[str, Any] = {}
    for key, value in plan.overrides.items():
        *parents, last = key.split(".")
        branch, old = tree, base
        for word in parents:
            branch, old = branch.setdefault(word, {}), old.get(word, {})
        value = value if key in _VARIABLES else _with_names(last, value, base)
        if isinstance(value, dict) and last in old:
            value = dict(_delete_=True, **value)
        reason = reasons.get(key.removeprefix("input."))
        branch[last] = Noted(value, reason) if reason else value
    for name in ("size", "zoom"):  # as variables too, for a child's `_base_.size`
        if plan.overrides.get(f"input.{name}"):
            tree[name], tree["input"][name] = tree["input"][name], Code(name)
    for kind in ("dataloader", "evaluator"):
        if tree[f"test_{kind}"] == tree[f"val_{kind}"]:
            tree[f"test_{kind}"] = Code(f"val_{kind}")
    names = [name for name in _ORDER if name in tree] + [one for one in tree if one not in _ORDER]
    return [statement(name, _with_notes_raised(tree[name])) for name in names]


def _with_names(key: str, value: Any, base: Config) -> Any:
    """A value that refers by name to the file's variables, and to the base's own pipelines."""
    if key in _VARIABLES:
        return Code(key)
    for loader in LOADERS if key == "pipeline" else ():
        if value == (base.get(loader) or {}).get("dataset", {}).get("pipeline"):
            return Code(f"_base_.{loader}.dataset.pipeline")
    if key == "datasets":
        return [_with_names("", one, base) for one in value]
    if isinstance(value, Mapping) and key != "class_map":
        return {k: _with_names(k, one, base) for k, one in value.items() if k != "_delete_"}
    return value


def _with_notes_raised(value: Any) -> Any:
    """Move the note of a dict's only item to the dict, which may then fit on one line."""
    if not isinstance(value, dict):
        return value
    value = {key: _with_notes_raised(item) for key, item in value.items()}
    if len(value) == 1 and isinstance(only := next(iter(value.values())), Noted):
        return Noted(dict.fromkeys(value, only.value), only.note)
    return value
