"""What the tests share."""

from mmkmax.apis.configs import load_config
from mmkmax.models.building import build

R50 = "kmax-deeplab_r50_16xb4-150k_coco-1281x1281"
SMALL = "kmax-deeplab_small"


def build_model(config, options=None):
    cfg = load_config(config, options)
    return build({"_scope_": cfg.default_scope, **cfg.model})
