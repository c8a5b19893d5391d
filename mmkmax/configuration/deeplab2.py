"""What the configs in `configs/deeplab2` share. A base cannot, as each has another backbone."""

from typing import Any

from mmengine.config import ConfigDict

from mmkmax.configuration.parts import dataset_configs

_AREA_LIMITS = dict(
    coco=dict(min_thing_area=400, min_stuff_area=6400),
    cityscapes=dict(min_thing_area=256, min_stuff_area=2048),
)


def make_tf(base: Any) -> None:
    """Turn a config's `_base_` from the PyTorch release's model into the paper's TensorFlow one."""
    _change_network(base.model)
    _change_training(base)


def _change_network(model: ConfigDict) -> None:
    head = model.head
    head.pixel_decoder.dilations = [
        2 if block == "KMaXBottleneckBlock" else 1 for block in head.pixel_decoder.blocks
    ]
    is_resnet = model.backbone.type == "KMaXResNet"
    if is_resnet:
        model.backbone = dict(
            type="DeepLab2ResNet50",
            stem_output=bool(model.backbone.get("stem_output")),
            init_cfg=dict(type="Pretrained", checkpoint="deeplab2://resnet50_imagenet1k"),
        )
    if head.auxiliary_head.type == "ASPPAuxiliaryHead":
        head.auxiliary_head.activate_skips = "relu" if is_resnet else True
    model.merger.update(semantic_rule="top_query", **_AREA_LIMITS.get(model.classes, {}))


def _change_training(base: Any) -> None:
    """Change the recipe. Each step keeps its place in the pipeline, by which options name it."""
    crop: dict[str, Any] = dict(scale_step=0.1, random_offset=True)
    colors: dict[str, Any] = dict(type="KMaXAutoAugment")
    if base.model.classes == "coco":
        crop.update(scale_range=(0.3, 1.7))
    if base.model.classes == "cityscapes":
        colors.update(level_scale=0.2)
        base.model.head.criterion.loss_semantic.type = "HardPixelSemanticLoss"
    base.optim_wrapper.optimizer.eps = 1e-7

    changes = dict(ScaleJitterCrop=crop, KMaXColorJitter=colors)
    datasets = dataset_configs(base.train_dataloader.dataset)
    for pipeline in (base.train_pipeline, *(dataset.pipeline for dataset in datasets)):
        for step in pipeline:
            step.update(changes.get(step.type, {}))
