import re

import pytest

from mmkmax.errors import InputError
from mmkmax.measuring import photograph
from mmkmax.measuring.contenders import Contenders
from tests.support import SMALL, load_json, run


def with_bfloat16(monkeypatch, has_it):
    monkeypatch.setattr("mmkmax.measuring.contenders.has_fast_bfloat16", lambda _: has_it)


def test_the_benchmark_reports_every_contender(capsys, monkeypatch):
    with_bfloat16(monkeypatch, False)
    flags = "--scale", 0.1, "--repeats", 1, "--no-compile", "--config", SMALL, "--out", "out.json"
    assert run("benchmark", "--tasks", "predict", *flags) == 0
    figures = load_json("out.json")["predict"]
    assert list(figures) == ["Mask2Former", "kMaX-DeepLab", "optimised, fp32"]
    assert all(
        set(one) == {"seconds", "fastest", "slowest", "peak_bytes"} for one in figures.values()
    )
    said = capsys.readouterr().out
    assert "With the default allocator" in said and "no bfloat16" in said


@pytest.mark.parametrize("task", ["photograph", "predict", "train"])
def test_bfloat16_is_timed_only_where_the_cpu_has_it(task, tmp_path, monkeypatch):
    contenders = getattr(Contenders(SMALL, {}, "cpu", 0.1, False, False, tmp_path), task)
    for has_it in (False, True):
        with_bfloat16(monkeypatch, has_it)
        lower = [make for name, make in contenders().items() if re.search("bf16|mixed", name)]
        assert len(lower) == 2 * has_it
    if task == "predict":
        assert all(make()()[0].pred_panoptic_seg.shape == (43, 64) for make in lower)


@pytest.mark.parametrize(
    "name", ["Mask2Former", "Panoptic FPN", "kMaX-DeepLab", "no padding, bf16"]
)
def test_a_photograph_gives_each_model_the_same_grid_to_merge(name, tmp_path, monkeypatch):
    monkeypatch.setenv("TORCH_HOME", "restored afterwards")
    with_bfloat16(monkeypatch, True)
    scale = 0.15 if name in ("Mask2Former", "Panoptic FPN") else 1
    ids = Contenders(SMALL, {}, "cpu", scale, False, False, tmp_path).photograph()[name]()()
    assert ids.shape[-2:] == (427, 640)
    assert len({*ids.squeeze()[53::107, 53::107].flat}) == 24


def test_a_model_that_merges_too_few_segments_is_not_timed(tmp_path, monkeypatch):
    monkeypatch.setenv("TORCH_HOME", "restored afterwards")
    with pytest.raises(InputError, match="merges only"):
        photograph.kmax(SMALL, {"model.head.cluster_decoder.num_queries": 8}, "cpu", 1, tmp_path)
