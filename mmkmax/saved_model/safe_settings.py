"""Which settings a stranger may give us: those that import nothing and name no file.

MMEngine imports any `type` or scope that it does not know, and upstream's components open the paths
and evaluate some of the strings that they are given. So this lists what is allowed.
"""

import inspect
import keyword
import re
import sys
from collections.abc import Iterator, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

from mmengine.registry import MODELS, TASK_UTILS, TRANSFORMS, Registry

from mmkmax.errors import InputError
from mmkmax.saved_model.setting_types import annotations_of, require_type, takes_only_dicts

# Settings that say where to read something. A saved model has its weights, and needs none.
SOURCES = ("init_cfg", "pretrained", "checkpoint_path", "backend_args", "file_client_args")

_SCOPES = ("mmengine", "mmdet", "mmseg", "mmpretrain", "mmkmax")
# Any other package's components are ours, or are there because the user has imported them.
_UPSTREAM = ("mmengine", "mmcv", "mmdet", "mmseg", "mmpretrain", "torch", "torchvision")
_UPSTREAM_COMPONENTS = re.compile(
    r"(torch\.nn|mmcv\.cnn\.bricks|mmpretrain\.models\.utils\.norm)\..*"
    r"|mm\w+\.models\.(backbones|necks|losses)\.(?!vpd\.).*"  # VPD builds a diffusion model
    r"|.*\.(EncoderDecoder|FCNHead|DetDataPreprocessor|SegDataPreProcessor)"
    r"|.*\.(Resize|FixScaleResize|ResizeShortestEdge|ResizeToMultiple|CLAHE|AdjustGamma)"
    r"|.*\.(PackDetInputs|PackSegInputs)"
)
# Upstream's settings that choose among fixed words. The last two may have dots in them.
_CHOICES = (
    *("style", "stages", "position", "mode", "padding", "out_type", "interpolate_mode"),
    *("add_extra_convs", "block", "backend", "interpolation", "meta_keys", "reduction"),
    *("loss_name", "input_transform", "flips", "arch", "model_name"),
)


class Owner(NamedTuple):
    """The component that a setting goes to."""

    scopes: frozenset[str]  # in which its parts may be looked up
    own_settings: frozenset[str] = frozenset()  # those that it takes itself, and not for upstream
    sifts: bool = False  # whether it picks out the safe settings itself, as `HubBackbone` does


def require_inert(setting: Any, place: str, scope: Any) -> None:
    """Refuse, naming the `place` in it, a setting that is not safe to build in `scope`."""
    _check(setting, place, "", Owner(frozenset({"mmengine", "mmdet", _known(scope, place)})))


def _check(setting: Any, place: str, key: str, owner: Owner) -> None:
    if key in SOURCES and setting not in (None, False):
        raise InputError(f"`{place}` names something to read from outside the model")
    if key == "blocks" and place.endswith(key) and isinstance(setting, str | Mapping):
        raise InputError(f"`{place}` is not a list")  # its letters or keys would be looked up
    if key in ("type", "blocks") and isinstance(setting, str):
        _components(setting, place, owner.scopes)
    elif isinstance(setting, str):
        is_word = re.fullmatch(r"[\w.+-]*" if key in _CHOICES[-2:] else r"[\w +-]*", setting)
        if not is_word or not (owner.sifts or key in (*_CHOICES, *owner.own_settings)):
            raise InputError(f"`{place}` is {setting!r}, and such text could be a path or code")
    elif isinstance(setting, list | tuple):
        for index, item in enumerate(setting):
            _check(item, f"{place}.{index}", key, owner)
    elif isinstance(setting, Mapping):
        sifts = owner.sifts or (key == "architecture" and key in owner.own_settings)
        owner = _owner(setting, place, owner._replace(sifts=sifts))
        for name in setting.keys() - {"_scope_"}:
            if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or keyword.iskeyword(name):
                raise InputError(f"`{place}` has {name!r}, which is not the name of a setting")
            _check(setting[name], f"{place}.{name}", name, owner)
        if "type" in setting and not owner.sifts:
            _check_types(setting, place, owner.scopes)


def _check_types(setting: Mapping[str, Any], place: str, scopes: frozenset[str]) -> None:
    """Refuse settings of other types than their component's constructor states.

    Others' annotations are often too narrow, so they only say where a dict belongs.
    """
    require_type(setting["type"], str, f"{place}.type")
    components = _components(setting["type"], f"{place}.type", scopes)
    if len(set(components)) > 1:  # which one is meant shows only as it is built
        return
    for name in sorted(setting.keys() - {*SOURCES}):
        for base in inspect.getmro(components[0]):
            if "__init__" in vars(base) and name in (
                known := annotations_of(vars(base)["__init__"])
            ):
                if base.__module__.startswith("mmkmax."):
                    require_type(setting[name], known[name], f"{place}.{name}")
                elif takes_only_dicts(known[name]):
                    require_type(setting[name], dict | list[dict] | None, f"{place}.{name}")
                break


def _owner(setting: Mapping[str, Any], place: str, parent: Owner) -> Owner:
    scopes = parent.scopes | {_known(setting.get("_scope_") or "mmengine", f"{place}._scope_")}
    if not isinstance(name := setting.get("type"), str):
        return parent._replace(scopes=scopes)
    components = _components(name, f"{place}.type", scopes)
    for component in components:
        for key in setting.keys() & getattr(component, "sources", ()):
            raise InputError(f"`{place}.{key}` names something to read from outside the model")
        default = getattr(_parameters(component).get("pretrained"), "default", None)
        if default is True and setting.get("pretrained") is not False:
            raise InputError(f"`{place}` would download weights; give it `pretrained=False`")
    own_settings = frozenset.intersection(*map(_own_settings, components))
    return Owner(scopes | ({name.rpartition(".")[0]} - {""}), own_settings)


def _components(name: str, place: str, scopes: frozenset[str]) -> list[type]:
    """Find and check every class that a `type` may mean, since any registry may be asked."""
    scope, dot, bare = name.rpartition(".")
    searched = {"mmengine", _known(scope, place)} if dot else scopes
    found = [one.module_dict[bare] for one in registries(searched) if bare in one.module_dict]
    if not found:
        raise InputError(
            f"`{place}` is {name!r}, which is not a registered component. If you trust the code "
            "that registers it, import that first; a command takes "
            "`--cfg-options custom_imports.imports=MODULE`"
        )
    for one in found:
        if not inspect.isclass(one) or (
            _is_upstream(one)
            and not _UPSTREAM_COMPONENTS.fullmatch(f"{one.__module__}.{one.__name__}")
        ):
            raise InputError(f"`{place}` is {name!r}, which a saved model may not use")
    # A registry that lacks the name imports it.
    if bare not in sys.modules and (module := find_spec(bare)) and module.origin:
        raise InputError(f"`{place}` is {name!r}, and MMEngine could run {module.origin} for it")
    return found


def _known(scope: Any, place: str) -> str:
    """Return a scope if it is OpenMMLab's or one that the user's code has made, or refuse it."""
    if scope in _SCOPES and find_spec(scope):
        import_module(f"{scope}.registry")
    elif scope not in [*MODELS.children, *TASK_UTILS.children, *TRANSFORMS.children]:
        raise InputError(
            f"`{place}` needs the scope {scope!r}, whose package is not installed or not imported"
        )
    return scope


def registries(scopes: Any = None) -> Iterator[Registry]:
    """Yield the registries of models, task utilities and transforms, in any scope by default."""
    for root in (MODELS, TASK_UTILS, TRANSFORMS):
        for registry in (root, *root.children.values()):
            if scopes is None or registry.scope in scopes:
                if scopes is not None:
                    registry.import_from_location()
                yield registry


def _is_upstream(component: type) -> bool:
    return component.__module__.partition(".")[0] in (*_UPSTREAM, "builtins")


def _own_settings(component: type) -> frozenset[str]:
    bases = [base for base in inspect.getmro(component) if not _is_upstream(base)]
    constructors = [base for base in bases if "__init__" in vars(base)]
    return frozenset(key for base in constructors for key in _parameters(base))


def _parameters(component: Any) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(component.__init__).parameters
