_base_ = "../kmax_deeplab/kmax-deeplab_convnext-t_16xb4-150k_coco-1281x1281.py"

from mmkmax.configuration.deeplab2 import make_tf

make_tf(_base_)
