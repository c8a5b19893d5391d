# The paper's head on the DINOv2 base's backbone.
_base_ = "learned_centers.py"

model = dict(
    backbone=dict(
        _delete_=True,
        type="GuidedBackbone",
        vit=dict(type="HubBackbone", name="facebook/dinov2-small"),
        detail=dict(type="HubBackbone", name="timm/resnet18.a1_in1k", frozen=True),
    )
)
_base_.train_dataloader.dataset.pipeline[2].with_context = True
optim_wrapper = dict(paramwise_cfg=dict(backbone_lr_mult=1.0))
