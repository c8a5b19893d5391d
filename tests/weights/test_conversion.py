import pickle
import random
from pathlib import Path

import numpy as np
import pytest
import torch

from mmkmax.apis import convert_checkpoint, load_model, train_model
from mmkmax.errors import InputError
from mmkmax.weights import release
from mmkmax.weights.foreign import read_torch_file
from mmkmax.weights.networks import NETWORK_KEY
from tests.parity import case, stored_json
from tests.support import build_model, run
from tests.weights.support import SUFFIX, checkpoint_files, damaged, packed, write_files

BIAS = f"transformer_class_head/_conv/bias{SUFFIX}"


@pytest.fixture
def converted(tiny):
    write_files(checkpoint_files(tiny.tensors))
    convert_checkpoint(tiny.tf, "model/ckpt-9", "tf.pth")
    return torch.load("tf.pth")


def test_an_archive_with_shards_and_training_state_gives_the_same(tiny, converted):
    training = {
        f"{BIAS.removesuffix(SUFFIX)}/.OPTIMIZER_SLOT/optimizer/m{SUFFIX}": np.ones(7, np.float32),
        **{f"{key}{SUFFIX}": np.array(1) for key in ("optimizer/iter", "global_step")},
        f"save_counter{SUFFIX}": np.array(1),
    }
    write_files({"a.tar.gz": packed(checkpoint_files(tiny.tensors | training, 2))})
    assert run("convert-checkpoint", tiny.tf, "a.tar.gz", "again.pth") == 0
    found = load_model(tiny.tf, "again.pth").state_dict()
    torch.testing.assert_close(dict(found), converted["state_dict"], rtol=0, atol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.pop(BIAS), "nothing for head.cluster_decoder.predictor.classifier.bias"),
        (lambda t: t.update({f"extra/kernel{SUFFIX}": t[BIAS]}), "extra/kernel has no place"),
        (lambda t: t.update({BIAS: t[BIAS][1:]}), r"_conv/bias is \(6,\), but the model needs \(7"),
        (lambda t: t.update({BIAS.replace("/_", "/"): t[BIAS]}), "bias has no place"),
        (lambda t: [t.pop(key) for key in [*t] if not key.startswith("enc")], "init_cfg"),
    ],
)
def test_every_key_is_accounted_for(tiny, change, message):
    change(tensors := dict(tiny.tensors))
    write_files(checkpoint_files(tensors))
    with pytest.raises(InputError, match=f"^model: .*{message}"):
        convert_checkpoint(tiny.tf, "model", "out.pth")
    assert not Path("out.pth").exists()


def test_the_releases_file_as_detectron2s_trainer_saves_it(tiny):
    own, weights = build_model(tiny.release).state_dict(), {}
    for key, shape in stored_json(case("coco_convnext-t")["manifest"]).items():
        if (value := own.get(release.converted_key(key))) is not None:
            value = value.T if "cluster_centers" in key else value
            weights[key] = value[..., 0] if len(shape) == 3 else value
    parameter = torch.nn.Parameter(torch.ones(1))
    optimizer = torch.optim.AdamW([dict(params=[parameter], name=("backbone", "weight"))])
    schedule = torch.optim.lr_scheduler.PolynomialLR(optimizer)
    parameter.sum().backward()
    optimizer.step()
    inner = dict(optimizer=optimizer.state_dict(), grad_scaler=dict(scale=2.0**16), iteration=9)
    trainer = dict(iteration=9, hooks=dict(LRScheduler=schedule.state_dict()), _trainer=inner)
    torch.save(dict(model=weights, trainer=trainer, iteration=9), "model_final.pth")

    convert_checkpoint(tiny.release, "model_final.pth", "ours.pth")
    assert torch.load("ours.pth").keys() == {"meta", "state_dict"}
    torch.testing.assert_close(torch.load("ours.pth")["state_dict"], dict(own), rtol=0, atol=0)


@pytest.mark.parametrize("source", ["model", "model/ckpt-9"])
def test_no_part_of_the_source_is_overwritten(tiny, source):
    write_files(checkpoint_files(tiny.tensors))
    with pytest.raises(InputError, match="would be overwritten"):
        convert_checkpoint(tiny.tf, source, "model/ckpt-9.index")


def test_a_checkpoint_is_refused_by_the_other_network(tiny, converted):
    for_tf, for_release = "is for the paper's TensorFlow .* builds", "is for .* release .* builds"
    with pytest.raises(InputError, match=for_tf):
        load_model(tiny.release, "tf.pth")
    with pytest.raises(InputError, match=for_tf):
        convert_checkpoint(tiny.release, "model", "out.pth")
    torch.save(dict(model={}), "release.pth")
    with pytest.raises(InputError, match=for_release):
        convert_checkpoint(tiny.tf, "release.pth", "out.pth")

    del converted["meta"][NETWORK_KEY]  # as before there were two
    torch.save(converted, "old.pth")
    load_model(tiny.release, "old.pth")
    with pytest.raises(InputError, match=for_release):
        load_model(tiny.tf, "old.pth")


def test_training_records_the_network(tiny):
    assert torch.load(train_model(tiny.tf, "run"))["meta"][NETWORK_KEY] == "tf"


def test_an_unconverted_file_says_what_to_do(tiny):
    write_files(checkpoint_files(tiny.tensors))
    with pytest.raises(InputError, match="TensorFlow checkpoint; run `convert_checkpoint`"):
        load_model(tiny.tf, "model/ckpt-9")


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.mark.parametrize("protocol", [2, 4])
@pytest.mark.parametrize(
    ("key", "message"),
    [("sem_seg_head.predictor.weight", "port of a TensorFlow.*`_tf`"), ("stem.weight", "ImageNet")],
)
def test_the_releases_pickles_are_explained_and_not_run(tiny, protocol, key, message):
    content = dict(extra=Touch(), model={"backbone.a": np.ones(3), key: np.ones(3)})
    Path("port.pkl").write_bytes(pickle.dumps(content, protocol))
    with pytest.raises(InputError, match=rf"^port\.pkl: .*{message}"):
        convert_checkpoint(tiny.release, "port.pkl", "out.pth")
    assert not Path("ran").exists()


def test_fuzzed_pickles_are_refused():
    data, generator = pickle.dumps(dict(model={"sem_seg_head.a": np.ones(3)})), random.Random(0)
    for _ in range(300):
        Path("port.pkl").write_bytes(damaged(data, generator))
        with pytest.raises(InputError, match=r"^port\.pkl: "):
            read_torch_file("port.pkl")
