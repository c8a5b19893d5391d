"""The word `pretrained`, and the ImageNet weights' names, against a server on loopback."""

import shutil
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from mmengine.runner import Runner
from PIL import Image

from mmkmax.apis import KMaXInferencer, load_config, load_model, train_model
from mmkmax.errors import InputError
from mmkmax.models.backbones import DeepLab2ResNet50
from mmkmax.weights.cache import cache_folder, cached_path
from mmkmax.weights.published import CITYSCAPES, PUBLISHED, config_name
from tests.parity import case, normalized, write_tf_checkpoint
from tests.support import load_json, relative_error, run
from tests.weights.support import SUFFIX, TINY_TF, Reply, checkpoint_files, packed

CENTERS = f"transformer_decoder/cluster_centers{SUFFIX}"


def test_predict_with_a_whole_published_model(server):
    name, arrays = config_name("r50_tf", CITYSCAPES), case("tf_cityscapes_r50")
    write_tf_checkpoint("tf_cityscapes_r50", "case")
    archive = packed({str(path): path.read_bytes() for path in Path("case").iterdir()})
    server.replies["/kmax_resnet50_cityscapes_train.tar.gz"] = Reply(archive)
    Image.fromarray(arrays["image"][0].transpose(1, 2, 0)).save("photo.jpg")

    options = "--out-dir", "out", "--cfg-options", "size=(65,129)"
    with patch("torch.nn.init.trunc_normal_"):  # the weights are all replaced
        assert run("predict", name, "pretrained", "photo.jpg", *options) == 0
        model = load_model(name, "pretrained", "cpu")
    assert len(load_json("out/predictions.json")["annotations"]) == len(server.asked) == 1
    with torch.no_grad():
        mask_logits = model(normalized(arrays["image"]))[1]
    assert relative_error(mask_logits, torch.from_numpy(arrays["mask_logits"])) <= 5e-3
    for folder in ("case", cache_folder()):
        shutil.rmtree(folder)


def has_published_centers(state, published):
    return np.array_equal(state["head.cluster_decoder.centers"], published.tensors[CENTERS][0])


def test_every_entry_takes_the_word(published, server, capsys):
    inferencer = KMaXInferencer(TINY_TF, "pretrained", "cpu")
    assert has_published_centers(inferencer.model.state_dict(), published)
    with patch.object(Runner, "test", autospec=True, side_effect=Runner.test) as test:
        assert run("test", TINY_TF, "pretrained", "--work-dir", "tested") == 0
    assert has_published_centers(test.call_args.args[0].model.state_dict(), published)
    assert run("convert-checkpoint", TINY_TF, "pretrained", "copy.pth") == 0
    assert has_published_centers(torch.load("copy.pth")["state_dict"], published)
    with patch("mmkmax.export.onnx_export.export_onnx", return_value={}) as export:
        assert run("export", TINY_TF, "pretrained", "model.onnx") == 0
    assert has_published_centers(export.call_args.args[0].state_dict(), published)
    assert len(server.asked) == 1
    capsys.readouterr()
    assert run("models") == 0
    assert capsys.readouterr().out.count("| yes") == 1


def test_fine_tuning_on_other_classes_starts_whole(published, project):
    classes = [dict(one, name=f"my {one['name']}") for one in load_config(TINY_TF).classes]
    Path("mine.py").write_text(f"_base_ = {str(published.tf)!r}\nload_from = 'pretrained'")
    options = {"model.classes": classes, "optim_wrapper.optimizer.lr": 0.0}
    labels = Path("mine.json").resolve()
    labels.write_text(project.data.annotations.read_text().replace('"name": "', '"name": "my '))
    for split in ("train", "val"):
        options[f"{split}_dataloader.dataset"] = dict(classes=classes, ann_file=str(labels))
    after = torch.load(train_model(load_config("mine.py", options), "run"))["state_dict"]
    before = torch.load(cached_path(PUBLISHED[TINY_TF].download))["state_dict"]
    kernels = {key for key in before if key.endswith("weight")}
    changed = {key for key in kernels if not torch.equal(before[key], after[key])}
    assert changed == {key for key in kernels if ".classifier." in key}


def test_converting_takes_no_random_numbers(published):
    draws = []
    for _ in range(2):
        torch.manual_seed(0)
        load_model(TINY_TF, "pretrained")
        draws.append(torch.rand(1))
    assert draws[0] == draws[1]


def test_a_file_of_that_name_is_still_a_file(published, server):
    Path("pretrained").write_text("mine")
    with pytest.raises(InputError, match=r"^pretrained: "):
        load_model(TINY_TF, "pretrained")
    assert not server.asked


def resnet(source, **more):
    with patch("torch.nn.init.trunc_normal_"):
        backbone = DeepLab2ResNet50(init_cfg=dict(type="Pretrained", checkpoint=source, **more))
    backbone.init_weights()
    return backbone


@pytest.mark.parametrize("prefix", ["encoder", "backbone/_encoder"])
def test_imagenet_weights_by_name_and_what_they_lack(server, prefix):
    kernel = np.random.default_rng(0).random((7, 7, 3, 64), np.float32)
    tensors = {f"{prefix}/_stem/_conv/kernel{SUFFIX}": kernel, "classifier/steps": np.array(1)}
    server.replies["/resnet50_imagenet1k.tar.gz"] = Reply(packed(checkpoint_files(tensors)))
    with patch("mmkmax.models.backbones.pretrained.print_log") as log:
        for _ in range(2):
            stem = resnet("deeplab2://resnet50_imagenet1k").stem.conv.weight.detach()
            assert np.array_equal(stem.permute(2, 3, 1, 0), kernel)
    assert "gives 1 of the backbone's 265 weights; it lacks stem.norm.weight" in str(log.call_args)
    with pytest.raises(InputError, match="with no `prefix`"):
        resnet("deeplab2://resnet50_imagenet1k", prefix="backbone.")
    assert len(server.asked) == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("deeplab2://resnet50_imagenet1k", "404.*save it as.*init_cfg=None"),
        ("deeplab2://resnet", "no such weights; there are deeplab2://resnet50_imagenet1k"),
    ],
)
def test_imagenet_weights_that_cannot_be_had(server, source, message):
    with pytest.raises(InputError, match=message):
        resnet(source)
