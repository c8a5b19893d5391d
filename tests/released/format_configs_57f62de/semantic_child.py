_base_ = "semantic.py"

size = (65, 97)
_base_.train_dataloader.dataset.pipeline[2].scale_range = (1, 2)
