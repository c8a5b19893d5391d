import pytest

from mmkmax.errors import InputError
from mmkmax.measuring import photograph
from mmkmax.measuring.contenders import Contenders
from tests.support import SMALL, load_json, run


def test_the_benchmark_reports_every_contender(capsys):
    flags = "--scale", 0.1, "--repeats", 1, "--no-compile", "--config", SMALL, "--out", "out.json"
    assert run("benchmark", "--tasks", "predict", *flags) == 0
    figures = load_json("out.json")["predict"]
    peers = ["Mask2Former", "Mask2Former, bf16"]
    assert list(figures) == [*peers, "kMaX-DeepLab", "optimised, fp32", "optimised, bf16"]
    assert all(
        set(one) == {"seconds", "fastest", "slowest", "peak_bytes"} for one in figures.values()
    )
    assert "With the default allocator" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name", ["Mask2Former", "Panoptic FPN", "kMaX-DeepLab", "no padding, bf16"]
)
def test_a_photograph_gives_each_model_the_same_grid_to_merge(name, tmp_path, monkeypatch):
    monkeypatch.setenv("TORCH_HOME", "restored afterwards")
    scale = 0.15 if name in ("Mask2Former", "Panoptic FPN") else 1
    ids = Contenders(SMALL, {}, "cpu", scale, False, False, tmp_path).photograph()[name]()()
    assert ids.shape[-2:] == (427, 640)
    assert len({*ids.squeeze()[53::107, 53::107].flat}) == 24


def test_a_model_that_merges_too_few_segments_is_not_timed(tmp_path, monkeypatch):
    monkeypatch.setenv("TORCH_HOME", "restored afterwards")
    with pytest.raises(InputError, match="merges only"):
        photograph.kmax(SMALL, {"model.head.cluster_decoder.num_queries": 8}, "cpu", 1, tmp_path)
