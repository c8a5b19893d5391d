_base_ = ["mmdet::mask_rcnn/mask-rcnn_r50_fpn_1x_coco.py", "narrow.py"]

model = _base_.two_stages
optim_wrapper = dict(optimizer=dict(_base_.adamw, lr=1e-3))
