"""A short config for a user's own data."""

from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from mmkmax.apis.configs import find_config, load_config
from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.errors import InputError
from mmkmax.files.annotations import AnnotationFile
from mmkmax.files.writing import write_text
from mmkmax.structures import ClassList


class Split(NamedTuple):
    annotations: Path
    images: Path
    masks: Path


_DATALOADER = """{name}_dataloader = dict(
    dataset=dict(
        _delete_=True,
        type="KMaXPanopticDataset",
        classes=classes,
        ann_file={annotations},
        data_prefix=dict(
            img={images},
            seg={masks},
        ),
        exif={exif},
        {setting},
        pipeline=_base_.{name}_dataloader.dataset.pipeline,
    )
)
"""


def _literal(value: Any) -> str:
    """Python source for a value. MMEngine would expand `{{ ... }}` even inside a string."""
    return repr(str(value) if isinstance(value, Path) else value).replace("{", r"\x7b")


def _assignment(cfg: Any, key: str, value: Any) -> str:
    """A line that changes one of the base's settings in place."""
    parts = key.split(".")
    if parts[1:2] == ["dataset"] and parts[2:3] != ["pipeline"]:
        raise InputError(f"the option {key} would be lost, as the new config replaces the datasets")
    try:
        reduce(lambda parent, part: parent[int(part) if part.isdigit() else part], parts[:-1], cfg)
    except (LookupError, TypeError):
        raise InputError(f"{cfg.filename}: the option {key} does not fit the config") from None
    path = "".join(f"[{part if part.isdigit() else _literal(part)}]" for part in parts)
    return f"_base_{path} = {_literal(value)}"


def _all_classes(splits: tuple[Split, ...]) -> ClassList:
    """The training file's classes, then any that only the validation file has."""
    entries: dict[str, dict[str, Any]] = {}
    for split in splits:
        for entry in AnnotationFile(split.annotations).classes().entries():
            ids = {known["id"] for known in entries.values()}
            if entry["id"] in ids:
                entry["id"] = min(set(range(1, len(ids) + 2)) - ids)
            entries.setdefault(entry["name"], entry)
    return ClassList.from_entries(entries.values(), splits[0].annotations)


def write_config(
    base: str | Path,
    train: Split,
    val: Split,
    out: Path,
    exif: str = "apply",
    options: Mapping[str, Any] | None = None,
) -> None:
    """Write a config that inherits `base`, after checking that both splits can be read."""
    base_path = find_config(base).resolve()
    if out.suffix != ".py" or out.resolve() == base_path:
        raise InputError(f"{out}: the new config must be a .py file other than its base")
    cfg = load_config(base_path)
    if "pipeline" not in cfg.train_dataloader.dataset or "test_cfg" not in cfg.model:
        raise InputError(f"{base_path}: the base must be a panoptic config with a single dataset")
    classes = _all_classes((train, val))
    for split in (train, val):
        folders = dict(img=str(split.images), seg=str(split.masks))
        KMaXPanopticDataset(classes.entries(), folders, ann_file=str(split.annotations))
    is_ours = "classes" in cfg.model
    if not is_ours:
        classes = ClassList(sorted(classes, key=lambda one: not one.isthing))

    lines = [f"_base_ = {_literal(base_path)}"]
    lines += [_assignment(cfg, key, value) for key, value in (options or {}).items()]
    lines += ["", "classes = ["]
    for one in classes:
        fields = ", ".join(f"{key}={_literal(value)}" for key, value in one._asdict().items())
        lines.append(f"    dict({fields}),")
    lines += [
        "]",
        f"model = {'dict(classes=classes)' if is_ours else _peer_model(cfg, classes)}",
        "",
    ]
    retry = f"min_labelled_pixels={cfg.train_dataloader.dataset.get('min_labelled_pixels', 0)}"
    for name, split, setting in (("train", train, retry), ("val", val, "test_mode=True")):
        paths = {key: _literal(path.resolve()) for key, path in split._asdict().items()}
        lines.append(_DATALOADER.format(name=name, setting=setting, exif=_literal(exif), **paths))
    lines += [
        "test_dataloader = val_dataloader",
        'val_evaluator = test_evaluator = dict(_delete_=True, type="KMaXMetric")',
    ]
    write_text(out, "\n".join(lines) + "\n")


def _peer_model(cfg: Any, classes: ClassList) -> str:
    """MaskFormer and Mask2Former repeat their class counts in three places."""
    head = cfg.model.get("panoptic_head", {})
    if "loss_cls" not in head or "panoptic_fusion_head" not in cfg.model:
        raise InputError(
            f"{cfg.filename}: the base must be kMaX-DeepLab, MaskFormer or Mask2Former"
        )
    things = int(classes.is_thing.sum())
    counts = f"num_things_classes={things}, num_stuff_classes={len(classes) - things}"
    weights = f"[1.0] * {len(classes)} + [{head.loss_cls.class_weight[-1]}]"
    return (
        f"dict(\n    panoptic_head=dict({counts}, loss_cls=dict(class_weight={weights})),\n"
        f"    panoptic_fusion_head=dict({counts}),\n)"
    )
