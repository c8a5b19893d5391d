"""Checking a saved model's settings against the annotations of the components that take them."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from mmkmax.errors import InputError

_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "a word",
    NoneType: "null",
    Mapping: "a dict",
    Sequence: "a list",
}


def require_type(value: Any, annotation: Any, place: str) -> None:
    """Refuse a value that does not fit an annotation, and name its `place`."""
    if not _fits(value, annotation):
        raise InputError(f"`{place}` is {value!r:.60}, not {_described(annotation)}")


def takes_only_dicts(annotation: Any) -> bool:
    """Whether the annotation is that of a part's config, which may be optional."""
    kinds = {_kind(one) for one in _options(annotation)}
    return Mapping in kinds and kinds <= {Mapping, Sequence, NoneType}


@cache
def annotations_of(constructor: Any) -> dict[str, Any]:
    """The types of a constructor's arguments. One with a dict as its default takes a dict."""
    parameters, hints = inspect.signature(constructor).parameters, {}
    with suppress(NameError, TypeError):  # it names a type that only a type checker imports
        hints = get_type_hints(constructor)
    return {
        name: hints.get(name, dict | None if isinstance(one.default, dict) else Any)
        for name, one in parameters.items()
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    }


def _options(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _kind(annotation: Any) -> Any:
    """The kind of JSON value that an annotation stands for, or None if it is none of them."""
    origin = get_origin(annotation) or annotation
    if origin is Literal:
        origin = type(get_args(annotation)[0])
    is_class = isinstance(origin, type)
    return next((kind for kind in _WORDS if is_class and issubclass(origin, kind)), None)


def _fits(value: Any, annotation: Any) -> bool:
    """Whether a value fits an annotation, where a list is a tuple, 2.0 is 2, and 0 is false."""
    if len(options := _options(annotation)) > 1:
        return any(_fits(value, one) for one in options)
    kind, items = _kind(annotation), get_args(annotation)
    if kind is bool:
        return value in (None, 0, 1)
    if kind in (int, float):
        is_number = isinstance(value, int | float) and value is not True
        return is_number and (kind is float or value % 1 == 0)
    if kind is not Sequence:
        return kind is None or isinstance(value, kind)
    if not isinstance(value, list | tuple):
        return False
    if len(items) > 1 and items[1] is not Ellipsis:
        return len(value) == len(items) and all(map(_fits, value, items))
    return not items or all(_fits(one, items[0]) for one in value)


def _described(annotation: Any) -> str:
    words = []
    for option in _options(annotation):
        kind, items = _kind(option), get_args(option)
        words.append(_WORDS[kind])
        if kind is Sequence and items and all(map(_kind, _options(items[0]))):
            count = f" of {len(items)}" if len(items) > 1 and items[1] is not Ellipsis else ""
            words[-1] += f"{count} with each item {_described(items[0])}"
    return " or ".join(dict.fromkeys(words))
