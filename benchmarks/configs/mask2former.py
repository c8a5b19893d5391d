# MMDetection's Mask2Former with the small kMaX-DeepLab's widths.
_base_ = ["mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco-panoptic.py", "narrow.py"]

width, heads = _base_.width, 4
feedforward = dict(embed_dims=width, feedforward_channels=256)
attention = dict(embed_dims=width, num_heads=heads)
model = dict(
    panoptic_head=dict(
        feat_channels=width,
        out_channels=width,
        num_queries=96,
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
)
optim_wrapper = dict(optimizer=dict(lr=3e-4))
