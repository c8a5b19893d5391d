# MMDetection's SOLOv2 with the small kMaX-DeepLab's widths and optimiser.
_base_ = "mmdet::solov2/solov2_r50_fpn_1x_coco.py"

width, norm = 64, dict(type="GN", num_groups=8)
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
optim_wrapper = dict(optimizer=dict(_delete_=True, type="AdamW", lr=1e-3, weight_decay=0.05))
