from pathlib import Path

import pytest
import torch

from mmkmax.apis import load_config, load_model, train_model
from mmkmax.errors import InputError
from mmkmax.weights.checkpoints import load_weights

CLASSIFIER = "head.cluster_decoder.predictor.classifier.weight"


def edited(checkpoint, change):
    content = torch.load(checkpoint)
    change(content)
    torch.save(content, "edited.pth")
    return "edited.pth"


def rename_a_class(content):
    content["meta"]["dataset_meta"]["classes"] = ("sea", "grass", "sand", "ball", "box", "star")


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (rename_a_class, r"classes \('sea'.* are not the config's"),
        (lambda c: c["state_dict"].pop(CLASSIFIER), "absent in the file"),
        (lambda c: c["state_dict"].update(extra=torch.ones(1)), "absent in the model"),
        (lambda c: c["meta"].update(mmkmax_format=2), "format 2"),
        (lambda c: c.update(model=c.pop("state_dict")), "convert_checkpoint"),
        (lambda c: c.update(extra=Touch()), "would run code"),
    ],
)
def test_checkpoints_that_do_not_fit_are_refused(project, checkpoint, change, message):
    with pytest.raises(InputError, match=rf"edited\.pth: .*{message}"):
        load_model(project.config, edited(checkpoint, change))
    assert not Path("ran").exists()


@pytest.mark.parametrize("length", [0, 10, 5000])
def test_a_truncated_checkpoint_is_refused(project, checkpoint, length):
    Path("cut.pth").write_bytes(checkpoint.read_bytes()[:length])
    with pytest.raises(InputError, match=r"cut\.pth: "):
        load_model(project.config, "cut.pth")


def test_a_config_inside_a_checkpoint_is_never_run(project, checkpoint):
    path = edited(checkpoint, lambda c: c["meta"].update(config="open('ran', 'w').close()"))
    train_model(project.config, "run", resume=path)
    assert not Path("ran").exists()


def test_classes_in_another_order_are_matched_by_name(project, checkpoint):
    classes, inputs = load_config(project.config).classes, torch.randn(1, 3, 65, 97)
    turned = load_model(
        load_config(project.config, {"model.classes": classes[2:] + classes[:2]}), checkpoint
    )
    expected = load_model(project.config, checkpoint)(inputs)[0][..., [2, 3, 4, 5, 0, 1, 6]]
    torch.testing.assert_close(turned(inputs)[0], expected)


def test_fine_tuning_starts_only_a_new_class_afresh(project, checkpoint):
    options = {"load_from": edited(checkpoint, rename_a_class), "optim_wrapper.optimizer.lr": 0.0}
    after = torch.load(train_model(load_config(project.config, options), "run"))["state_dict"]
    before = torch.load(checkpoint)["state_dict"]
    changed = {
        key for key in before if key.endswith("weight") and not torch.equal(before[key], after[key])
    }
    assert changed == {key for key in before if key.endswith("classifier.weight")}
    assert all(torch.equal(before[key][1:], after[key][1:]) for key in changed)
    assert "new: 'sky'; dropped: 'sea'" in next(Path("run").glob("*/*.log")).read_text()


def test_a_stock_models_classes_are_checked_too():
    checkpoint = dict(state_dict={}, meta=dict(dataset_meta=dict(classes=("b", "a"))))
    with pytest.raises(InputError, match="are not the config's"):
        load_weights(torch.nn.Identity(), checkpoint, "stock.pth", names=("a", "b"))


def test_a_model_and_dataset_that_disagree_are_refused(project):
    options = {"model.classes": load_config(project.config).classes[::-1]}
    with pytest.raises(InputError, match="not the dataset's 6, in the same order"):
        train_model(load_config(project.config, options), "run")
