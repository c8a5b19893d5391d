"""Building parts from config dicts."""

from collections.abc import Mapping
from typing import Any

from mmdet.registry import MODELS
from mmengine.registry import Registry

from mmkmax.errors import InputError

Config = Mapping[str, Any]


def build(cfg: Config, registry: Registry = MODELS, **supplied: Any) -> Any:
    """Build a part in MMDetection's scope, even inside an MMSegmentation model.

    Args:
        cfg: The part's config.
        registry: Where its `type` is looked up.
        supplied: What the parent knows, so that configs need not repeat it. The config overrules
            it, except that `num_classes` must agree.
    """
    settings = {"_scope_": "mmdet", **supplied, **cfg}
    if "num_classes" in supplied and settings["num_classes"] != supplied["num_classes"]:
        raise InputError(
            f"`num_classes` is {cfg['num_classes']!r} in the config of `{cfg.get('type')}`, but "
            f"the model has {supplied['num_classes']} classes, things and stuff together. "
            "Leave it out, since it follows from the classes"
        )
    return registry.build(settings)


def refuse_unknown(settings: Config, class_losses: str) -> None:
    """Refuse settings that a head does not take, with the right spelling of other heads' ones.

    Args:
        settings: Those that the head was given beside its own.
        class_losses: Where in this head's config a `class_weight` goes.
    """
    for key in settings:
        advice = ""
        if key.startswith("loss_") or key in ("class_weight", "criterion"):
            advice = f"; a `class_weight` goes in its {class_losses}"
        elif key.endswith("_classes"):
            advice = "; the numbers of things and stuff follow from the classes"
        raise InputError(f"this head has no setting `{key}`{advice}")
