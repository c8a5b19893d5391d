_base_ = "../kmax_deeplab/kmax-deeplab_convnext-t_16xb2-60k_cityscapes-1025x2049.py"

from mmkmax.configuration.deeplab2 import make_tf

make_tf(_base_)
