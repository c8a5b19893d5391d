_base_ = ["mmdet::solov2/solov2_r50_fpn_1x_coco.py", "narrow.py"]

width, norm = _base_.width, dict(type="GN", num_groups=8)
model = dict(
    neck=dict(out_channels=width),
    mask_head=dict(
        in_channels=width,
        feat_channels=width,
        stacked_convs=2,
        norm_cfg=norm,
        mask_feature_head=dict(feat_channels=32, out_channels=32, norm_cfg=norm),
    ),
)
optim_wrapper = dict(optimizer=dict(_base_.adamw, lr=1e-3))
