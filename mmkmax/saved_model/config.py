"""The config of a saved model. Its folder gives the model and the input, and the rest is fixed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mmengine.config import Config

from mmkmax.errors import InputError
from mmkmax.files.images import Reading
from mmkmax.saved_model.folder import SETTINGS, SavedModel
from mmkmax.saved_model.safe_settings import require_inert
from mmkmax.saved_model.setting_types import require_type
from mmkmax.structures.sizes import FLIPS

TUPLE = "__tuple__"  # JSON has only lists, and OpenMMLab's components tell the two apart

_KEYS = {
    *("format", "format_version", "checksum", "weights_sha256", "network"),
    *("classes", "scope", "model", "pipeline", *Reading._fields, "trained_flips"),
    *("scores", "terms"),
}


def saved_config(source: str | Path) -> Config:
    """Make the config of a saved model.

    It never goes through `Config.fromfile`, which imports, inherits and substitutes even in JSON.
    """
    saved = SavedModel(source)
    classes = saved.classes().entries()
    with blaming_settings(saved.name):
        settings = checked_settings(saved.settings)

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


@contextmanager
def blaming_settings(saved_model: str | None) -> Iterator[None]:
    """Report any failure as one line about that saved model's config.json. None changes nothing."""
    try:
        yield
    except Exception as error:  # a component can refuse a setting in any way
        if saved_model is None or isinstance(error, ImportError | MemoryError):
            raise
        if isinstance(error, InputError):
            raise InputError(f"{saved_model}: in its {SETTINGS}, {error}") from None
        raise InputError(f"{saved_model}: its {SETTINGS} is malformed ({error!r:.200})") from error


def checked_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """What config.json holds, with its tuples, if it is safe to build."""
    if unknown := stored.keys() - _KEYS:
        raise InputError(f"`{min(unknown)}` is not a setting of a saved model")
    settings = with_tuples(stored)
    model, steps = settings["model"], settings["pipeline"]
    if not isinstance(steps, list) or not all(
        isinstance(one, dict) and "type" in one for one in (model, *steps)
    ):
        raise InputError("`model` and each step of `pipeline` need a `type`")
    for key in ("model", "pipeline"):
        require_inert(settings[key], key, settings["scope"])
    Reading.of(settings)
    for key in ("network", "terms", "weights_sha256"):
        require_type(settings.get(key), str | None, key)
    require_type(scores := settings.get("scores"), dict | None, "scores")
    for key, kind in dict(split=str, method=str, values=dict).items() if scores else ():
        require_type(scores.get(key), kind, f"scores.{key}")
    if not set(settings["trained_flips"]) <= set(FLIPS):
        raise InputError(f"`trained_flips` may only list {' and '.join(FLIPS)}")
    return settings


def with_tuples(value: Any) -> Any:
    """A value from config.json, with the tuples that JSON could not hold."""
    if isinstance(value, list):
        return [with_tuples(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    if value.keys() == {TUPLE}:
        return tuple(with_tuples(value[TUPLE]))
    return {key: with_tuples(item) for key, item in value.items()}


def saved_weights(cfg: Config) -> str | None:
    """Where the weights are, if `cfg` came from a saved model."""
    return cfg.get("saved_model")


def checkpoint_of(cfg: Config, checkpoint: str | Path | None) -> str | Path:
    """The checkpoint that is given, or else a saved model's own weights."""
    if (source := saved_weights(cfg) if checkpoint is None else checkpoint) is None:
        raise InputError(f"{cfg.filename}: give a checkpoint with it, or a saved model instead")
    return source


def lack_of_data(source: object) -> InputError:
    """The error for a saved model that is given where data or a recipe is needed."""
    return InputError(
        f"{source}: a saved model has no data and no training recipe, so this needs a config. "
        "Give the saved model as that config's CHECKPOINT, or as its `load_from` to train on. "
        "`test` and `compare` also take a saved model with `--dataset CONFIG`"
    )


def require_data(cfg: Config) -> None:
    """Refuse the config of a saved model."""
    if saved_weights(cfg):
        raise lack_of_data(cfg.filename)
