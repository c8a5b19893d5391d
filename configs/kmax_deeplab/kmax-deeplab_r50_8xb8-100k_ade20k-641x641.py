_base_ = "kmax-deeplab_r50_16xb4-100k_ade20k-1281x1281.py"

size = (641, 641)
input = dict(size=size)
train_dataloader = dict(batch_size=8)

model = dict(
    head=dict(
        criterion=dict(loss_instance=dict(num_samples=1024), loss_semantic=dict(num_samples=1024))
    )
)
