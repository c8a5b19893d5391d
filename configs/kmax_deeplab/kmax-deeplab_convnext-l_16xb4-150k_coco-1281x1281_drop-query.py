_base_ = "kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281.py"

model = dict(head=dict(cluster_decoder=dict(num_queries=256, num_train_queries=128)))
