_base_ = ["mmdet::panoptic_fpn/panoptic-fpn_r50_fpn_1x_coco.py", "narrow.py"]

model = dict(
    _base_.two_stages,
    semantic_head=dict(in_channels=_base_.width, inner_channels=32, norm_cfg=dict(num_groups=8)),
)
optim_wrapper = dict(optimizer=dict(_base_.adamw, lr=1e-3))
