# For fine-tuning on a few hundred images, on a CPU. `new-config --data` fits it to yours.
_base_ = "kmax-deeplab_small.py"

pretrained = "https://download.pytorch.org/models/mobilenet_v2-b0353104.pth"
model = dict(
    data_preprocessor=dict(mean=[123.675, 116.28, 103.53], std=[58.395, 57.12, 57.375]),
    backbone=dict(
        _delete_=True,
        type="KMaXMobileNetV2",
        frozen_blocks=4,
        init_cfg=dict(type="Pretrained", checkpoint=pretrained),
    ),
    head=dict(
        type="GuidedHead",
        in_channels=[24, 32, 96, 320],
        pixel_decoder=dict(
            blocks=["KMaXAxialBlock"] * 2 + ["PlainConvBlock"] * 2, channels=[32, 32, 64, 48]
        ),
        auxiliary_head=None,
        criterion=dict(loss_instance=None),
        loss_pixels=dict(type="PixelClassLoss"),
    ),
    merger=dict(_delete_=True, type="GuidedMerger"),
)

size = (225, 225)
_base_.train_pipeline[2].size = _base_.train_dataloader.dataset.pipeline[2].size = size
_base_.test_pipeline[1].size = size
_base_.val_dataloader.dataset.pipeline[1].size = size
_base_.test_dataloader.dataset.pipeline[1].size = size

optim_wrapper = dict(paramwise_cfg=dict(backbone_lr_mult=0.3))
fitting = dict(epochs=25, object_side=24, max_pixels=None, max_queries=32)
