_base_ = "../kmax_deeplab/kmax-deeplab_convnext-l_8xb8-100k_ade20k-641x641.py"

from mmkmax.configuration.deeplab2 import make_tf

make_tf(_base_)
