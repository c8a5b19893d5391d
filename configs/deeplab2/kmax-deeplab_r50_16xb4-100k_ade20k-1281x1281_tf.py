_base_ = "../kmax_deeplab/kmax-deeplab_r50_16xb4-100k_ade20k-1281x1281.py"

from mmkmax.configuration.deeplab2 import make_tf

make_tf(_base_)
