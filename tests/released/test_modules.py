"""Every module of the release, which `modules.txt` lists, can still be imported by its name."""

import pickle
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import mmkmax
from mmkmax.compat.moved import MOVED, new_name

RELEASED = Path(__file__).with_name("modules.txt").read_text().split()
# Internal modules that are gone, or have moved with no alias. None of their names was public.
DELETED = {
    *(f"mmkmax.deployment.{name}" for name in ("semantic", "understudy", "winograd")),
    *(f"mmkmax.deployment.whole_graph{name}" for name in ("", ".merging", ".resizing")),
    *("mmkmax.deployment.export_check", "mmkmax.evaluation.borrowing", "mmkmax.models.tiling"),
    *("mmkmax.measuring.thresholds", "mmkmax.weights.loading", "mmkmax.configuration.changes"),
}


@pytest.mark.parametrize("name", sorted(set(RELEASED) - DELETED))
def test_a_released_module_is_the_very_module_at_its_new_place(name):
    try:
        module = import_module(name)
    except ModuleNotFoundError as error:
        if error.name.startswith("mmkmax"):
            raise
        pytest.skip(f"needs {error.name}")
    home = new_name(name) or name
    assert module is import_module(home)
    assert module.__name__ == module.__spec__.name == home


def test_each_row_is_of_a_released_module_and_hides_no_file():
    package = Path(mmkmax.__file__).parent
    for old in MOVED:
        path = package.joinpath(*old.split("."))
        assert f"mmkmax.{old}" in RELEASED
        assert not path.with_suffix(".py").exists() and not (path / "__init__.py").exists()


def test_old_names_serve_from_imports_and_pickles():
    from mmkmax.visualization.report import page

    from mmkmax.configuration import writer
    from mmkmax.evaluation.metrics.scores import Scores

    assert writer.__name__ == "mmkmax.fitting.writer"
    assert page.__name__ == "mmkmax.evaluation.report.page"
    assert pickle.loads(b"cmmkmax.evaluation.scores\nScores\n.") is Scores


def test_a_module_that_never_was_is_not_found():
    assert find_spec("mmkmax.visualization.report.nothing") is None
