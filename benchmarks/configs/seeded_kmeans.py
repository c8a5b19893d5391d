# The DINOv2 base's head and recipe, on a ResNet-18 that trains, and in float32 like its baselines.
_base_ = "../../configs/small/kmax-deeplab_dinov2-s_small.py"

model = dict(backbone=dict(_delete_=True, type="HubBackbone", name="timm/resnet18.a1_in1k"))
_base_.train_dataloader.dataset.pipeline[2].with_context = False
fitting = dict(optimizer=None)  # AdamW, as for the baselines
optim_wrapper = dict(type="OptimWrapper", paramwise_cfg=dict(backbone_lr_mult=0.3))
