# No published result: the authors did not report this backbone on Cityscapes.
_base_ = "kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049.py"

pretrained = "https://github.com/SwinTransformer/storage/releases/download/v1.0.0/swin_tiny_patch4_window7_224.pth"
model = dict(
    data_preprocessor=dict(mean=[123.675, 116.28, 103.53], std=[58.395, 57.12, 57.375]),
    backbone=dict(
        _delete_=True,
        type="SwinTransformer",
        embed_dims=96,
        depths=[2, 2, 6, 2],
        num_heads=[3, 6, 12, 24],
        drop_path_rate=0.3,
        convert_weights=True,
        init_cfg=dict(type="Pretrained", checkpoint=pretrained),
    ),
    # Swin gives no stem feature, so the last two stages both read its output at stride 4.
    head=dict(in_channels=[96, 192, 384, 768], pixel_decoder=dict(in_index=[3, 2, 1, 0, 0])),
)
