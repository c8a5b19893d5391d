"""The config of a saved model. Its folder gives the model and the input, and the rest is fixed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.inert import require_inert
from mmkmax.errors import InputError
from mmkmax.files.images import Reading
from mmkmax.files.saved_model import SETTINGS, SavedModel
from mmkmax.structures.sizes import FLIPS

TUPLE = "__tuple__"  # JSON has only lists, and OpenMMLab's components tell the two apart

_KEYS = {
    *("format", "format_version", "checksum", "weights_sha256", "network"),
    *("classes", "scope", "model", "pipeline", *Reading._fields, "trained_flips"),
    *("scores", "terms"),
}


def saved_config(source: str | Path) -> Config:
    """Never through `Config.fromfile`, which imports, inherits and substitutes even in JSON."""
    saved = SavedModel(source)
    classes = saved.classes().entries()
    try:
        settings = checked_settings(saved.settings)
    except InputError as error:
        raise InputError(f"{saved.name}: in its {SETTINGS}, {error}") from None
    except (LookupError, TypeError, RecursionError) as error:
        raise InputError(f"{saved.name}: its {SETTINGS} is malformed ({error!r})") from None

    model, steps = settings["model"], settings["pipeline"]
    dataset = dict(
        type="mmdet.KMaXPanopticDataset",
        classes=classes,
        **Reading.of(settings).stored(),
        pipeline=[dict(type="LoadImageFromFile", _scope_="mmkmax"), *steps],
        test_mode=True,
    )
    sampler = dict(type="DefaultSampler", shuffle=False)
    config = dict(
        saved_model=saved.location,
        default_scope=settings["scope"],
        model=model if "decode_head" in model else dict(model, classes=classes),
        trained_flips=settings["trained_flips"],
        test_dataloader=dict(batch_size=1, num_workers=0, sampler=sampler, dataset=dataset),
        test_cfg=dict(type="TestLoop"),
        test_evaluator=[],
        default_hooks=dict(),
        log_processor=dict(type="BriefLogProcessor", by_epoch=False),
        # With a back end, a runner would write a stranger's text into a Python file.
        visualizer=dict(type="Visualizer", vis_backends=[]),
    )
    if sizes := [step["size"] for step in steps if "size" in step]:
        config["size"] = sizes[0]  # so that the option of that name works
    return Config(config, cfg_text=f"# {saved.name!r}", filename=saved.name)


def checked_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """What config.json holds, with its tuples, if it is safe to build."""
    if unknown := stored.keys() - _KEYS:
        raise InputError(f"`{min(unknown)}` is not a setting of a saved model")
    settings = _with_tuples(stored)
    model, steps = settings["model"], settings["pipeline"]
    if not isinstance(steps, list) or not all(
        isinstance(one, dict) and "type" in one for one in (model, *steps)
    ):
        raise InputError("`model` and each step of `pipeline` need a `type`")
    for key in ("model", "pipeline"):
        require_inert(settings[key], key, settings["scope"])
    Reading.of(settings)
    if not set(settings["trained_flips"]) <= set(FLIPS):
        raise InputError(f"`trained_flips` may only list {' and '.join(FLIPS)}")
    return settings


def _with_tuples(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_tuples(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    if value.keys() == {TUPLE}:
        return tuple(_with_tuples(value[TUPLE]))
    return {key: _with_tuples(item) for key, item in value.items()}


def saved_weights(cfg: Config) -> str | None:
    """Where the weights are, if `cfg` came from a saved model."""
    return cfg.get("saved_model")


def checkpoint_of(cfg: Config, checkpoint: str | Path | None) -> str | Path:
    """The one that is given, or else a saved model's own weights."""
    if (source := saved_weights(cfg) if checkpoint is None else checkpoint) is None:
        raise InputError(f"{cfg.filename}: give a checkpoint with it, or a saved model instead")
    return source


def lack_of_data(source: object) -> InputError:
    return InputError(
        f"{source}: a saved model has no data and no training recipe, so this needs a config. "
        "Give the saved model as that config's CHECKPOINT, or as its `load_from` to train on. "
        "`test` and `compare` also take a saved model with `--dataset CONFIG`"
    )


def require_data(cfg: Config) -> None:
    if saved_weights(cfg):
        raise lack_of_data(cfg.filename)
