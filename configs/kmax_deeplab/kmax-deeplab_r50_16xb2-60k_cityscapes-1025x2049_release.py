# For the authors' PyTorch checkpoint, which departs from the paper: it takes the stem after the
# max-pool, and fuses it before the first residual stage rather than after.
_base_ = "kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049.py"

model = dict(
    backbone=dict(stem_output="after_pool"),
    head=dict(pixel_decoder=dict(in_index=[4, 3, 2, 0, 1])),
)
