"""What users call or name in a config says what it does, and lists its arguments."""

import ast
import inspect
import re
import sys
from functools import cache

import mmengine.registry
import pytest

from mmkmax import apis


def registered_in(registry):
    yield from registry.module_dict.values()
    for child in registry.children.values():
        yield from registered_in(child)


def public_objects():
    roots = [
        one for one in vars(mmengine.registry).values() if type(one) is mmengine.registry.Registry
    ]
    found = {one for root in roots for one in registered_in(root)}
    found |= {getattr(apis, name) for name in apis.__all__}
    defined = [one for one in found if inspect.isclass(one) or inspect.isfunction(one)]
    ours = [one for one in defined if one.__module__.startswith("mmkmax.")]
    return sorted(ours, key=lambda one: (one.__module__, one.__name__))


@cache
def docstrings_in(module):
    """Read them from the source, since a dataclass without one makes up a `__doc__`."""
    nodes = ast.walk(ast.parse(inspect.getsource(sys.modules[module])))
    definitions = [one for one in nodes if isinstance(one, ast.ClassDef | ast.FunctionDef)]
    return {one.name: ast.get_docstring(one) for one in reversed(definitions)}


def own_arguments(public):
    """Name the arguments of a function or of a class's own constructor, but not `*` and `**`."""
    function = vars(public).get("__init__") if inspect.isclass(public) else public
    parameters = inspect.signature(function).parameters.values() if function else ()
    named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return [one.name for one in named if one.name != "self"]


def listed_arguments(docstring):
    """Name the entries under `Args:`. One entry may be for several, as in `things, stuff:`."""
    entries = re.findall(r"^    ([\w*, ]+):", docstring.partition("\nArgs:\n")[2], re.MULTILINE)
    return re.findall(r"\w+", " ".join(entries))


def test_the_search_reaches_every_scope():
    names = {one.__name__ for one in public_objects()}
    assert names >= {*apis.__all__, "KMeansLayer", "LoadImageFromFile", "CpuAmpOptimWrapper"}


@pytest.mark.parametrize("public", public_objects(), ids=lambda one: one.__name__)
def test_it_has_a_docstring_that_lists_its_arguments(public):
    docstring = docstrings_in(public.__module__)[public.__name__]
    assert docstring, f"{public.__module__}: it has no docstring of its own"
    missing = [name for name in own_arguments(public) if name not in listed_arguments(docstring)]
    assert not missing, f"{public.__module__}: `Args:` lacks {', '.join(missing)}"
