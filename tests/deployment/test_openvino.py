import gc
import os
import signal
from unittest.mock import patch

import numpy as np
import pytest

from mmkmax.apis import KMaXInferencer, load_config, load_model, optimize_for_inference
from mmkmax.compat.telemetry import import_quietly
from mmkmax.deployment import graph_cache
from mmkmax.errors import InputError
from mmkmax.inference.calibration import calibration_files, network_inputs
from mmkmax.weights.cache import cache_folder
from tests.support import SIZE, load_json, run, small_model


@pytest.fixture
def openvino():
    try:
        return import_quietly("openvino")
    except InputError as error:
        pytest.skip(str(error))


def test_its_reports_over_the_network_are_off(monkeypatch):
    monkeypatch.delenv("OPENVINO_TELEMETRY_OPTOUT", raising=False)
    with pytest.raises(InputError, match=r"absent is missing; run: pip install"):
        import_quietly("absent")
    assert os.environ["OPENVINO_TELEMETRY_OPTOUT"] == "1"


def test_each_precision_gives_the_models_results_from_one_conversion(project, checkpoint, openvino):
    def classes(**options):
        inferencer = KMaXInferencer(project.config, checkpoint, "cpu", **options)
        samples = inferencer(project.data.images, True, batch_size=2)["predictions"]
        return np.stack([one.pred_panoptic_seg.sem_seg % 1000 for one in samples])

    expected = classes()
    assert (classes(runtime="openvino") == expected).mean() > 0.999
    with patch("mmkmax.deployment.onnx_runtime.network_graph", side_effect=AssertionError):
        assert 0.95 < (classes(runtime="openvino", precision="int8") == expected).mean() < 1
        if "BF16" in openvino.Core().get_property("CPU", "OPTIMIZATION_CAPABILITIES"):
            assert (classes(runtime="openvino", precision="bf16") == expected).mean() > 0.95
        else:
            with pytest.raises(InputError, match="no bf16 on this CPU"):
                classes(runtime="openvino", precision="bf16")
        for name in ("torch", "openvino"):
            assert (
                run("test", project.config, checkpoint, "--runtime", name, "--work-dir", name) == 0
            )
        assert load_json("openvino/metrics.json") == pytest.approx(
            load_json("torch/metrics.json"), abs=0.1
        )
        assert len([*cache_folder().glob("openvino/*/network.xml")]) == 2
        assert [*cache_folder().glob("openvino/*/*.blob")]

        changed = load_model(project.config, checkpoint, "cpu")
        changed.head.cluster_decoder.centers.data[0, 0] += 1
        with pytest.raises(AssertionError):  # other weights are converted anew
            optimize_for_inference(changed, runtime="openvino")


def test_ctrl_c_still_works_after_two_models_are_freed(project, checkpoint, openvino):
    models = []
    for _ in range(2):
        models.append(KMaXInferencer(project.config, checkpoint, "cpu", runtime="openvino"))
        models[-1](min(project.data.images.iterdir()))
    while models:
        del models[0]  # with a core each, this order makes any later signal a segfault
        gc.collect()
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def test_an_upgrade_or_a_change_to_any_code_of_ours_gives_another_key(monkeypatch, tmp_path):
    model = small_model().eval()
    monkeypatch.setattr(graph_cache, "_PACKAGE", tmp_path)
    keys = [graph_cache.fingerprint(model)]
    assert graph_cache.fingerprint(model) == keys[0]
    for package in ("nncf", "openvino", "onnxscript", "torch"):
        monkeypatch.setattr(graph_cache, "version", lambda name, new=package: name == new)
        keys.append(graph_cache.fingerprint(model))
    (tmp_path / "only_functions.py").write_text("def resize(x): ...")
    keys.append(graph_cache.fingerprint(model))
    monkeypatch.setattr("mmdet.__version__", "9")
    keys.append(graph_cache.fingerprint(model))
    model.head.cluster_decoder.predictor.void_prior += 1  # which no checkpoint holds
    keys.append(graph_cache.fingerprint(model))
    assert len(set(keys)) == len(keys)


def test_calibration_takes_the_training_images_or_the_users_as_the_network_sees_them(project):
    tiled = {"test_dataloader.dataset.pipeline.1.zoom": 3}
    model = load_model(load_config(project.config, tiled), device="cpu")
    files = calibration_files(model, None)
    assert files == sorted(project.data.images.iterdir())
    assert [one.shape for one in network_inputs(model, files[:1])] == [(1, 3, *SIZE)] * 4
    assert len(calibration_files(model, [project.data.images] * 10)) == 32
    with pytest.raises(InputError, match="absent: no such file"):
        calibration_files(model, "absent")
    model.cfg.train_dataloader.dataset.data_root = "moved"
    with pytest.raises(InputError, match="--calibration"):
        calibration_files(model, None)
