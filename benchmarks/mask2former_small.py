# MMDetection's Mask2Former with the small kMaX-DeepLab's backbone, widths and number of queries.
_base_ = "mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco-panoptic.py"

width, heads = 64, 4
feedforward = dict(embed_dims=width, feedforward_channels=256)
attention = dict(embed_dims=width, num_heads=heads)
model = dict(
    data_preprocessor=dict(
        mean=[127.5] * 3, std=[127.5] * 3, pad_size_divisor=1, batch_augments=None
    ),
    backbone=dict(
        _delete_=True,
        type="KMaXResNet",
        depth=18,
        stem_channels=32,
        base_channels=32,
        norm_cfg=dict(type="KMaXBN", eps=1e-3, momentum=0.1),
        init_cfg=None,
    ),
    panoptic_head=dict(
        in_channels=[32, 64, 128, 256],
        feat_channels=width,
        out_channels=width,
        num_queries=32,
        pixel_decoder=dict(
            encoder=dict(
                num_layers=2, layer_cfg=dict(self_attn_cfg=attention, ffn_cfg=feedforward)
            ),
            positional_encoding=dict(num_feats=width // 2),
        ),
        positional_encoding=dict(num_feats=width // 2),
        transformer_decoder=dict(
            num_layers=3,
            layer_cfg=dict(self_attn_cfg=attention, cross_attn_cfg=attention, ffn_cfg=feedforward),
        ),
    ),
    train_cfg=dict(num_points=1024),
    test_cfg=dict(max_per_image=32),  # it cannot exceed queries × classes
)
