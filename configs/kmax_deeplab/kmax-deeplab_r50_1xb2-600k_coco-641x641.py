# One GPU: a quarter of the pixels, and batches of 16 gathered over 8 steps, with the rate scaled
# by 16 / 64. Steps here count the small batches. It will not reach the published accuracy.
_base_ = "kmax-deeplab_r50_16xb4-150k_coco-1281x1281.py"

size = (641, 641)
input = dict(size=size)
train_dataloader = dict(batch_size=2)

model = dict(
    head=dict(
        criterion=dict(loss_instance=dict(num_samples=1024), loss_semantic=dict(num_samples=1024))
    )
)

train_cfg = dict(max_iters=600_000, val_interval=40_000)
optim_wrapper = dict(accumulative_counts=8, optimizer=dict(lr=1.25e-4))
param_scheduler = dict(warmup=20_000)
auto_scale_lr = dict(base_batch_size=16)
