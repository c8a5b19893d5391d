# The paper's ResNet-50 network, unchanged, with the small config's recipe for short runs.
_base_ = "../../configs/kmax_deeplab/kmax-deeplab_r50_16xb4-150k_coco-1281x1281.py"

model = dict(
    head=dict(
        criterion=dict(
            loss_mask_id=dict(loss_weight=1.0),
            loss_instance=dict(loss_weight=0.3, num_samples=512),
            loss_semantic=dict(num_samples=512),
        )
    )
)
_base_.train_dataloader.dataset.pipeline[2].scale_range = (0.7, 1.5)
train_dataloader = dict(batch_size=4, num_workers=0, dataset=dict(min_labelled_pixels=0))
val_dataloader = test_dataloader = dict(num_workers=0)

train_cfg = dict(max_iters=1600, val_interval=200)
optim_wrapper = dict(
    optimizer=dict(lr=1e-3, fused=True),
    # The masks' scale starts at 0.1, and a step moves it by no more than the rate.
    paramwise_cfg=dict(custom_keys=dict(mask_norm=dict(lr_mult=10))),
)
param_scheduler = dict(warmup=100)
default_hooks = dict(checkpoint=dict(interval=200, max_keep_ckpts=1))
randomness = dict(seed=0)
