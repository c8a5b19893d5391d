# MaX-S has no published PyTorch weights, so it starts from scratch here. To match the paper,
# pre-train it with ../pretraining/max-s_16xb64-90e_in21k.py, and set
# model.backbone.init_cfg = dict(type="Pretrained", checkpoint=...).
_base_ = "kmax-deeplab_r50_16xb4-150k_coco-1281x1281.py"

model = dict(
    backbone=dict(_delete_=True, type="MaXS"), head=dict(auxiliary_head=dict(activate_skips=True))
)
