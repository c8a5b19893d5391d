_base_ = "../kmax_deeplab/kmax-deeplab_r50_16xb4-150k_coco-1281x1281.py"

model = dict(head=dict(cluster_decoder=dict(layer=dict(type="DualPathKMeansLayer"))))
