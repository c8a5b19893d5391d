# The paper's head, with the small config's widths, and crops that are aimed at the classes.
_base_ = "../../configs/small/kmax-deeplab_small.py"

_base_.train_dataloader.dataset.pipeline[2].update(scale_range=(0.75, 1.35), aim_prob=1.0)
optim_wrapper = dict(paramwise_cfg=dict(backbone_lr_mult=0.3))
