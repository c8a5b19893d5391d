"""The check of a GPU. A whole trial takes too long for a test; docs/training.md has that."""

import os
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import pytest

from benchmarks.on_gpu import memory, suites
from benchmarks.on_gpu.__main__ import main
from benchmarks.on_gpu.jobs import Job, Result, Section
from benchmarks.on_gpu.waiting import covered
from tests.forks import CONTEXT, results_of


@pytest.fixture(autouse=True)
def _quick_processes(monkeypatch):
    monkeypatch.setattr("benchmarks.on_gpu.jobs.get_context", lambda _: CONTEXT)


def test_the_recommended_head_passes_in_float16_on_the_simulated_device():
    flags = "--device", "simulated", "--only", "seeded_kmeans head, fp16"
    assert main(["--out", "check.md", *flags]) == 0
    text = Path("check.md").read_text(encoding="utf-8")
    assert "finished after" in text and "a trial of the check itself" in text
    header, _, row = (line.split("|")[2:-1] for line in text.splitlines()[-3:])
    assert [one.strip() for one in header] == ["train", "test", "predict", "tiles", "--tta"]
    assert all(float(one) > 50 for one in row[2:])


def crashing():
    yield Result("first", {"figure": "12.5"})
    print("its last words", flush=True)
    os._exit(3)


def looking(path):
    yield Result("second", {"figure": str("12.5" in (text := path.read_text()))})
    yield Result("second", {"open": str("Still to do: looks" in text)})


def test_a_crash_loses_only_its_own_job_and_the_file_is_always_whole(monkeypatch, tmp_path):
    section, out = Section("Trial", "Text."), tmp_path / "check.md"
    jobs = [Job(section, "crashes", crashing), Job(section, "looks", partial(looking, out))]
    monkeypatch.setattr(suites, "jobs", lambda _: jobs)
    assert main([f"--out={out}", "--device=cpu", "--parts=tests", "--processes=1"]) == 1
    text = " ".join(out.read_text().split())
    assert "| second | True | | True |" in text and "its last words" in text
    assert "with 1 failure(s)" in text and "Still to do" not in text


def test_without_a_gpu_it_says_what_to_do(capsys):
    with pytest.raises(SystemExit):
        main(["--out", "check.md"])
    assert "--device simulated" in capsys.readouterr().err


def test_the_manual_has_an_estimate_for_each_measured_recipe():
    assert all(
        plain > with_cp > 1 for plain, with_cp in map(memory.estimates().get, memory.RECIPES)
    )


def test_overlapping_kernels_count_once():
    assert covered([(5, 9), (0, 2), (1, 3), (6, 7)]) == 7


def cards_after_importing():
    os.environ["CUDA_VISIBLE_DEVICES"] = "3"
    for name in [name for name in sys.modules if name.startswith(("tests", "benchmarks"))]:
        del sys.modules[name]
    import_module("benchmarks.on_gpu.__main__")
    return os.environ["CUDA_VISIBLE_DEVICES"]


def test_it_does_not_hide_the_card_as_the_tests_do():
    assert results_of(cards_after_importing) == ["3"]
