# SegFormer-B0 with a narrow head, from scratch unless `new-config` is given a `--backbone`.
_base_ = ["mmseg::segformer/segformer_mit-b0_8xb2-160k_ade20k-512x512.py", "thin_stuff.py"]

model = dict(
    data_preprocessor=dict(size=_base_.crop),
    backbone=dict(init_cfg=None),
    decode_head=dict(channels=64, loss_decode=_base_.losses),
)
train_dataloader = dict(
    batch_size=4, num_workers=0, persistent_workers=False, dataset=dict(pipeline=_base_.steps)
)
val_dataloader = test_dataloader = dict(dataset=dict(pipeline=_base_.test_steps))
optim_wrapper = dict(optimizer=dict(lr=1e-3), paramwise_cfg=None)
