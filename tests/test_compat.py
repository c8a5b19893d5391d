import builtins
import os
import pkgutil
import subprocess
import sys
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from mmengine.config import Config
from mmengine.logging import HistoryBuffer
from mmengine.optim import build_optim_wrapper
from mmengine.utils.dl_utils import mmcv_full_available
from PIL import Image

from mmkmax.compat import (
    devices,
    distributed,
    find_loader,
    hugging_face,
    mmcv_ops,
    onnx_export,
    package_paths,
    panoptic_api,
    telemetry,
)
from mmkmax.compat.cityscapes_scripts import instance_evaluator
from mmkmax.engine import KMaXRunner
from mmkmax.errors import InputError
from mmkmax.files.images import read_image
from mmkmax.models.layers.maps import resize

needs_transformers = pytest.mark.skipif(not find_spec("transformers"), reason="no transformers")


def test_a_missing_op_fails_clearly_when_called():
    if mmcv_full_available():
        pytest.skip("the compiled mmcv is installed")
    from mmcv.ops import soft_nms

    with pytest.raises(RuntimeError, match="compiled op softnms is not installed"):
        soft_nms(torch.tensor([[0.0, 0, 1, 1]]), torch.ones(1), 0.5)


def test_a_mask_outside_the_image_is_empty():
    from mmdet.models.roi_heads.mask_heads.fcn_mask_head import _do_paste_mask

    masks = torch.ones(1, 1, 2, 2)
    assert not _do_paste_mask(masks, torch.tensor([[0.0, 20, 4, 24]]), 8, 8)[0].any()
    assert _do_paste_mask(masks, torch.tensor([[0.0, 0, 4, 4]]), 8, 8)[0].shape == (1, 5, 5)


def test_real_ops_are_left_alone(monkeypatch):
    monkeypatch.delitem(sys.modules, "mmcv._ext")
    monkeypatch.setattr(mmcv_ops, "find_spec", lambda name: object())
    mmcv_ops.install()
    assert "mmcv._ext" not in sys.modules


@pytest.mark.parametrize(
    "base", ["mmdet::_base_/default_runtime.py", "mmseg::_base_/default_runtime.py"]
)
def test_bases_in_other_packages_resolve(base):
    Path("child.py").write_text(f"_base_ = {base!r}")
    assert Config.fromfile("child.py").default_scope == base.partition(":")[0]


def test_a_working_package_lookup_is_left_alone(monkeypatch):
    monkeypatch.setattr(package_paths.config, "is_installed", bool)
    package_paths.install()
    assert package_paths.config.is_installed is bool


def test_the_safe_loader_reads_stock_mmengine_checkpoints():
    torch.save(dict(loss=HistoryBuffer([1.0, 3.0], [1, 1]), best=np.float64(2)), "stock.pth")
    loaded = torch.load("stock.pth", weights_only=True)
    assert (loaded["loss"].mean(), loaded["best"]) == (2, 2)


def test_the_allow_list_gives_no_access_to_other_attributes():
    class Reader:
        def __reduce__(self):
            return getattr, (HistoryBuffer, "__init__")

    torch.save(Reader(), "reader.pth")
    with pytest.raises(TypeError, match="may not read"):
        torch.load("reader.pth", weights_only=True)


def test_det_inferencer_keeps_stuff_of_class_0_apart_from_void():
    assert panoptic_api._id_to_rgb(np.array([-1, 0, 258])).tolist() == [
        [0, 0, 0],
        [232, 3, 0],
        [2, 1, 0],
    ]


def test_cityscapes_scripts_get_in1d():
    assert "car" in instance_evaluator().args.instLabels
    assert np.in1d([[1, 2]], [2]).tolist() == [False, True]  # noqa: NPY201, RUF100


@pytest.mark.skipif(sys.platform != "linux", reason="glibc only")
def test_freed_memory_is_reused():
    script = """
import resource, runpy, sys
runpy.run_path(sys.argv[1])["keep_freed_memory"]()
def faults():
    before = resource.getrusage(0).ru_minflt
    bytes([1]) * 50_000_000
    return resource.getrusage(0).ru_minflt - before
print(faults(), faults())
"""
    source = Path(mmcv_ops.__file__).with_name("allocator.py")
    output = subprocess.check_output([sys.executable, "-c", script, source], env=os.environ)
    first, second = map(int, output.split())
    assert second < first / 10


def test_old_exporters_get_plain_functions_with_the_same_results(monkeypatch):
    norm, x = torch.nn.BatchNorm2d(3), torch.randn(2, 3, 4, 5)
    norm(3 * x + 1)
    expected, product = resize(norm.eval()(x), (7, 13)), torch.ones(4).baddbmm(x[0], x[1].mT)
    with onnx_export.exportable_functions():
        assert (F.interpolate is onnx_export._by_indices) == (torch.__version__ < "2.8")
    monkeypatch.setattr(torch, "__version__", "2.6.0")
    with onnx_export.exportable_functions():
        assert F.interpolate is onnx_export._by_indices
        torch.testing.assert_close(resize(norm(x), (7, 13)), expected)
        torch.testing.assert_close(torch.ones(3, 4, 4).baddbmm_(x[0], x[1].mT), product)
        torch.testing.assert_close(torch.addcmul(x, x, x).addcmul_(x, x), x + 2 * x * x)


def test_find_loader_is_supplied_only_where_it_is_missing(monkeypatch):
    available = mmcv_full_available()
    monkeypatch.setattr(pkgutil, "find_loader", bool)
    find_loader.install()
    assert pkgutil.find_loader is bool
    monkeypatch.delattr(pkgutil, "find_loader")
    find_loader.install()
    assert mmcv_full_available() == available
    assert pkgutil.find_loader("json") and pkgutil.find_loader("no_such_module") is None


@needs_transformers
@pytest.mark.parametrize("first", ["mmkmax", "transformers"])
def test_transformers_and_mmpretrain_both_work(first):
    script = f"""
import sys, {first}, mmkmax, torch
assert ("transformers" in sys.modules) == ({first!r} == "transformers")
from mmdet.registry import MODELS
from transformers import BertConfig, BertModel
bert = BertModel(BertConfig(hidden_size=8, num_hidden_layers=1, num_attention_heads=1))
assert bert(torch.ones(1, 3).long())[0].shape == (1, 3, 8)
backbone = MODELS.build(dict(type="mmpretrain.MobileNetV3", arch="small"))
assert backbone(torch.rand(1, 3, 64, 64))[0].shape == (1, 576, 2, 2)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@needs_transformers
def test_openmmlab_still_reaches_transformers():
    import transformers
    from mmdet.models.language_models import bert

    wrapper = build_optim_wrapper(torch.nn.Linear(2, 2), dict(optimizer=dict(type="Adafactor")))
    assert type(wrapper.optimizer) is transformers.Adafactor
    assert type(bert.BertConfig.from_dict({})) is transformers.BertConfig


@pytest.mark.parametrize(("release", "deferred"), [("4.55.4", False), ("5.0.0rc1", True)])
def test_a_transformers_that_suits_openmmlab_is_left_alone(monkeypatch, release, deferred):
    from mmpretrain.utils import dependency

    monkeypatch.setattr(hugging_face, "version", lambda package: release)
    monkeypatch.setattr(dependency, "WITH_MULTIMODAL", True)
    real_import = builtins.__import__
    with hugging_face.deferred_transformers():
        hugging_face.skip_broken_multimodal_models()
        assert (builtins.__import__ is not real_import) == deferred
    assert builtins.__import__ is real_import
    assert deferred != dependency.WITH_MULTIMODAL


@pytest.mark.parametrize(("installed", "value"), [(True, "1"), (None, None)])
def test_albumentations_is_told_not_to_look_for_updates(monkeypatch, installed, value):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(telemetry, "find_spec", lambda name: installed)
    telemetry.skip_update_check()
    assert os.environ.get("NO_ALBUMENTATIONS_UPDATE") == value


def test_images_are_opened_past_ultralytics_patch(monkeypatch):
    patches = SimpleNamespace(image_open=pytest.fail, _image_open=Image.open)
    monkeypatch.setitem(sys.modules, "ultralytics.utils.patches", patches)
    monkeypatch.setattr(Image, "open", patches.image_open)
    Image.new("RGB", (1, 1), (1, 2, 3)).save("image.png")
    assert read_image("image.png").tolist() == [[[1, 2, 3]]]


@pytest.mark.parametrize("launcher", ["pytorch", "slurm", "mpi"])
@pytest.mark.parametrize(("device", "backend"), [("cpu", "gloo"), ("cuda", "nccl")])
@pytest.mark.parametrize(
    ("env_cfg", "seconds"),
    [({}, 7200), (dict(dist_cfg=dict(backend="nccl")), 7200), (dict(dist_cfg=dict(timeout=9)), 9)],
)
def test_the_process_group_has_a_timeout(monkeypatch, launcher, device, backend, env_cfg, seconds):
    variables = dict.fromkeys(distributed._SOURCES.get(launcher, ("RANK", "LOCAL_RANK")), "0")
    monkeypatch.setattr(os, "environ", variables | dict(MASTER_ADDR="localhost", SLURM_NODELIST=""))
    monkeypatch.setattr(devices.utils, "DEVICE", device)
    monkeypatch.setattr("mmengine.runner.runner.set_multi_processing", Mock())
    monkeypatch.setattr("mmengine.dist.utils.mp", Mock())
    monkeypatch.setattr("subprocess.getoutput", Mock())
    monkeypatch.setattr("torch.cuda.set_device", Mock())
    monkeypatch.setattr("torch.distributed.init_process_group", join := Mock(side_effect=EOFError))
    runner = KMaXRunner.__new__(KMaXRunner)
    runner._launcher, runner._distributed = launcher, True
    with pytest.raises(EOFError):
        runner.setup_env(env_cfg)
    arguments, options = join.call_args
    assert (options.get("backend") or arguments[0]) == backend
    assert options["timeout"] == timedelta(seconds=seconds)
    assert os.environ["RANK"] == "0"


@pytest.mark.parametrize("timeout", [0, -1, "2h", True])
def test_a_timeout_that_is_not_seconds_is_refused(timeout):
    with pytest.raises(InputError, match=r"env_cfg\.dist_cfg\.timeout"):
        distributed.group_settings(dict(dist_cfg=dict(timeout=timeout)))
