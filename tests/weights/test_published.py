import re
from pathlib import Path

import pytest

from mmkmax.apis import load_config
from mmkmax.configuration.loading import find_config, shipped_configs
from mmkmax.errors import InputError
from mmkmax.weights.lookup import published_weights
from mmkmax.weights.published import CITYSCAPES, COCO, IMAGENET, PUBLISHED, config_name
from tests.support import R50, ROOT, run

SIZES = dict(t="tiny", s="small", b="base", l="large")


def test_the_table_has_all_26_each_with_a_config_of_its_own():
    backbones = {"r50": "resnet50", "max-s": "maxs_gelu"}
    backbones |= {f"convnext-{letter}": f"convnext_{size}" for letter, size in SIZES.items()}
    archives = {
        f"kmax-deeplab_{ours}_{recipe}_tf": f"kmax_{theirs}_{data}.tar.gz"
        for recipe, data, which in (
            ("16xb4-150k_coco-1281x1281", "coco_train", backbones),
            ("16xb2-60k_cityscapes-1025x2049", "cityscapes_train", backbones),
            ("8xb8-100k_ade20k-641x641", "res641_ade20k_train", ("r50", "convnext-l")),
            ("16xb4-100k_ade20k-1281x1281", "res1281_ade20k_train", ("r50", "convnext-l")),
            (f"{COCO.name}_pseudo-labels", "coco_train_unlabeled", ("convnext-l",)),
        )
        for ours, theirs in backbones.items()
        if ours in which
    }
    on_drive = {name for name, one in PUBLISHED.items() if one.download.drive_id}
    assert {name: PUBLISHED[name].download.file for name in PUBLISHED.keys() - on_drive} == archives
    assert {name for name in shipped_configs() if name.endswith("_tf")} == archives.keys()
    assert (len(archives), len(on_drive)) == (17, 9) and on_drive <= shipped_configs().keys()
    assert len({one.address for one in PUBLISHED.values()}) == 26


def test_each_shipped_config_gets_its_own_weights_or_none():
    for name in shipped_configs():
        cfg = load_config(name)
        if name in PUBLISHED or name == f"{R50}_test-dev":
            assert published_weights(cfg).config == name.removesuffix("_test-dev")
        else:
            with pytest.raises(InputError, match=r"has none.*`mmkmax models` lists all 26"):
                published_weights(cfg)


def test_a_refusal_names_what_exists():
    name = config_name("max-s", COCO)
    with pytest.raises(InputError, match=f"nearest with weights: {name}_tf"):
        published_weights(load_config(name))


def test_a_users_config_finds_its_bases_weights():
    Path("configs").mkdir()
    Path("configs/base.py").write_text(f"_base_ = 'mmkmax::deeplab2/{R50}_tf.py'")
    Path("configs/more.py").write_text("note = 1")
    Path("mine.py").write_text(
        "_base_ = ['configs/more.py', 'configs/base.py']\n"
        "model = dict(classes=[dict(name='weed', isthing=1)], with_cp=True, "
        "head=dict(in_channels=(256, 512, 1024, 2048), cluster_decoder=dict(num_queries=9)))"
    )
    assert published_weights(load_config("mine.py")).config == f"{R50}_tf"


@pytest.mark.parametrize(
    ("base", "options", "message"),
    [
        (f"{R50}_1-layer", {}, "1-layer has none"),
        (R50, {"model.backbone.depth": 101}, "`model.backbone.depth` is 50 there, and 101 here"),
        (R50, {"model.head.pixel_decoder.dilations": [1, 1, 2, 2]}, "dilations"),
        (R50, {"model.head.cluster_decoder.layer.type": "CrossAttentionLayer"}, "layer.type"),
    ],
)
def test_a_users_config_of_another_network_is_refused(base, options, message):
    Path("mine.py").write_text(f"_base_ = {str(find_config(base))!r}")
    with pytest.raises(InputError, match=rf"^mine\.py: .*{message}"):
        published_weights(load_config("mine.py", options))


def test_a_config_with_no_file_is_refused():
    with pytest.raises(InputError, match="inherits no config that has any"):
        published_weights(load_config(load_config(R50).to_dict()))


def test_each_backbone_starts_from_what_the_authors_used():
    for name in (*PUBLISHED, config_name("max-s", COCO), config_name("max-s", CITYSCAPES)):
        source = load_config(name).model.backbone.init_cfg.checkpoint
        if letter := re.search(r"convnext-(.)", name):
            assert source.endswith(f"/convnext_{SIZES[letter[1]]}_22k_1k_384.pth")
        elif "max-s" in name or name.endswith("_tf"):
            assert IMAGENET[source].file.startswith("maxs" if "max-s" in name else "resnet50")


def test_the_listing(capsys):
    assert run("models") == 0
    assert len(re.findall(r"^\| kmax", capsys.readouterr().out, re.MULTILINE)) == 26
    assert run("models", "R50", "coco", "--details") == 0
    details = capsys.readouterr().out
    assert re.findall(r"PQ (\S+)", details) == ["53.0", "53.3"]
    assert "kmax_resnet50_coco_train.tar.gz" in details and "Apache-2.0" in details
    assert run("models", "swin") == 1


def test_the_model_page_has_the_tables_addresses_and_figures():
    rows = (ROOT / "docs" / "models.md").read_text(encoding="utf-8").splitlines()
    for record in PUBLISHED.values():
        (row,) = (row for row in rows if f"({record.address})" in row)
        assert f"`{record.config}`" in row
        assert re.findall(r"\| (\d\d\.\d) ", row) == [*map(str, record.figures.values())]
