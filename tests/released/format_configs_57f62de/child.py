_base_ = "seeded.py"

size = (97, 129)
zoom = 2
overlap = 0.4
flips = ["vertical"]
copy_paste = 0.5
data_root = "elsewhere"
_base_.val_dataloader.dataset.pipeline[1].zoom = 1.5
