import re

from mmkmax.apis import load_config, train_model
from tests.support import ROOT


def test_the_architecture_pages_examples_train(project):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    cfg = load_config(project.config, {"train_cfg.max_iters": 1})
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        names = {}
        exec(example, names)
        cfg.merge_from_dict(dict(model=names.get("model", {})))
    assert cfg.model.backbone.type == "mmpretrain.MobileNetV3"
    assert cfg.model.head.cluster_decoder.layer.type == "PooledLayer"
    assert cfg.model.head.criterion.loss_cls.type == "PlainClassLoss"
    assert train_model(cfg, "run").name == "iter_1.pth"
