import shutil
from pathlib import Path

import pytest

from mmkmax.apis import evaluate_model, load_config
from mmkmax.evaluation.metrics.scores import write_metrics
from tests.support import load_json

STORED = Path(__file__).parents[1] / "released" / "format_1_6de11fb"


@pytest.mark.parametrize(
    ("keys", "written"),
    [
        (["a/PQ", "a/AP"], ["PQ", "AP"]),
        (["a/PQ", "b/AP"], ["PQ", "AP"]),
        (["a/PQ", "b/PQ", "b/AP"], ["a/PQ", "b/PQ", "b/AP"]),
        (["PQ", "b/PQ"], ["PQ", "b/PQ"]),
    ],
)
def test_prefixes_stay_where_they_tell_figures_apart(keys, written):
    write_metrics(Path("metrics.json"), {key: index for index, key in enumerate(keys)})
    assert load_json("metrics.json") == {key: index for index, key in enumerate(written)}


def test_each_evaluator_has_its_own_figures_files_and_section():
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    cfg = load_config("config.py")
    things = [one["name"] for one in cfg.model.classes if one["isthing"]]
    cfg.test_evaluator = [
        dict(type="KMaXMetric", prefix="explained"),
        dict(type="KMaXMetric", prefix="../joined", class_map=dict(shape=things)),
        dict(type="CocoPanopticSubmission", prefix="all"),
        dict(type="CocoPanopticSubmission", prefix="none", min_score=2),
    ]
    evaluate_model(cfg, "iter_400.pth", "out", report=True)

    metrics = load_json("out/metrics.json")
    assert metrics["explained/PQ"] == pytest.approx(load_json("metrics.json")["PQ"], abs=0.1)
    assert abs(metrics["explained/PQ"] - metrics["../joined/PQ"]) > 0.5
    page = Path("out/report.html").read_text(encoding="utf-8")
    for prefix, folder in (("explained", "explained"), ("../joined", "%2E%2E%2Fjoined")):
        explanation = load_json(f"out/{folder}/metrics_explained.json")
        assert explanation["margins"]["PQ"]["value"] == metrics[f"{prefix}/PQ"]
        assert ("shape" in Path(f"out/{folder}/per_class.csv").read_text()) == ("joined" in prefix)
        assert f"config.py: {prefix}<" in page
    (kept,), (dropped,) = (
        load_json(f"out/{name}/predictions.json")["annotations"] for name in ("all", "none")
    )
    assert kept["segments_info"] and not dropped["segments_info"]
