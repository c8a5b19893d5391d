# MMSegmentation's U-Net for vessels, at a quarter of its width so that a CPU can train it.
_base_ = ["mmseg::unet/unet-s5-d16_fcn_4xb4-40k_chase-db1-128x128.py", "thin_stuff.py"]

model = dict(
    backbone=dict(base_channels=16),
    decode_head=dict(in_channels=16, channels=16, loss_decode=_base_.losses),
    auxiliary_head=dict(in_channels=32, channels=16),
    test_cfg=dict(_delete_=True, mode="whole"),
)
train_dataloader = dict(
    num_workers=0, persistent_workers=False, dataset=dict(dataset=dict(pipeline=_base_.steps))
)
val_dataloader = test_dataloader = dict(dataset=dict(pipeline=_base_.test_steps))
optim_wrapper = dict(optimizer=dict(_delete_=True, type="AdamW", lr=3e-3, weight_decay=0.05))
