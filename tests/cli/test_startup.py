"""Help imports nothing heavy, and any other import of mmkmax registers everything."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from mmkmax.deployment.optimization import PRECISIONS

from mmkmax.cli import _COMMANDS, _parser
from mmkmax.datasets.importers import FORMATS
from mmkmax.datasets.importers.rounds import DEFAULT_VAL_SHARE
from tests.support import ROOT, run, tool

# As pip writes it.
CONSOLE_SCRIPT = "import sys\nfrom mmkmax.cli import main\nsys.exit(main())"


def python(*arguments):
    environment = os.environ | dict(PYTHONPATH=str(ROOT))
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def run_lightly(*arguments):
    """Without `site`, only the standard library and this checkout can be imported."""
    done = python("-S", *arguments)
    assert "Traceback" not in done.stderr, done.stderr
    return done


@pytest.mark.parametrize("program", [["-m", "mmkmax"], ["bin/mmkmax"]])
def test_help_and_mistakes_need_only_the_standard_library(program):
    Path("bin").mkdir()
    Path("bin/mmkmax").write_text(CONSOLE_SCRIPT)
    assert "fit-thresholds" in run_lightly(*program, "--help").stdout
    mistake = "export", "a", "b", "c", "--cfg-options", "x=1", "--hwole"
    assert "unrecognized arguments: --hwole" in run_lightly(*program, *mistake).stderr
    assert "--devise" in run_lightly(*program, "doctor", "--device", "cpu", "--devise").stderr


@pytest.mark.parametrize("name", _COMMANDS)
def test_a_tools_help_needs_only_the_standard_library(name):
    usage = run_lightly(*tool(name, "--help")[1:]).stdout
    assert usage.startswith(f"usage: mmkmax {name.replace('_', '-')} ")


@pytest.mark.parametrize(
    "program",
    [
        ["-c", "import mmkmax", "mmkmax"],
        ["-c", "from mmkmax.cli import main"],
        ["-m", "mmkmax.errors"],
        # What a spawned worker does with its parent's script.
        ["-c", f"import runpy; runpy.run_path({tool('train')[1]!r}, run_name='__mp_main__')"],
    ],
)
def test_any_other_import_registers_at_once(program):
    assert "_registration.py" in python("-S", *program).stderr  # and misses MMEngine there


def test_a_program_that_imports_main_finds_everything_registered():
    script = """
import mmengine, mmdet
from mmkmax.cli import main
from mmdet.registry import MODELS
import mmkmax
print(MODELS.get("KMaXDeepLab").__name__, mmkmax.evaluation.scores.Scores.__name__)
"""
    assert python("-c", script).stdout.split()[-2:] == ["KMaXDeepLab", "Scores"]


def test_the_choices_that_help_repeats_are_the_real_ones():
    def action(*words, dest):
        parser = _parser().parse_args(words).parser
        return next(one for one in parser._actions if one.dest == dest)

    importing = "import-dataset", "a", "--out", "b"
    assert action(*importing, dest="format").choices == list(FORMATS)
    assert f"(default: {DEFAULT_VAL_SHARE})" in action(*importing, dest="val_share").help
    assert action("test", "a", "b", dest="runtime").choices == list(PRECISIONS)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["train", "a", "--cfg-options", "size"], "'size' is not KEY=VALUE"),
        (["doctor", "--device", "abacus"], "cannot use abacus"),
    ],
)
def test_a_wrong_value_is_a_usage_error(words, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(*words)
    assert message in capsys.readouterr().err
