# Written by benchmarks/model_table.py. Any results and weights are the authors'; their files need
# `mmkmax convert-checkpoint`, which the word `pretrained` runs for you.
# A model without `Results` has no published result for that exact config.
Models:
- Name: kmax-deeplab_r50_16xb4-150k_coco-1281x1281_cross-attention
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_r50_16xb4-150k_coco-1281x1281_cross-attention.py
  Metadata:
    Parameters: 55337448
    FLOPs: 168273515456
- Name: kmax-deeplab_r50_16xb4-150k_coco-1281x1281_cross-attention-deep-supervision
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_r50_16xb4-150k_coco-1281x1281_cross-attention-deep-supervision.py
  Metadata:
    Parameters: 56378904
    FLOPs: 173196396992
- Name: kmax-deeplab_r50_16xb4-150k_coco-1281x1281_dual-path-cross-attention
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_r50_16xb4-150k_coco-1281x1281_dual-path-cross-attention.py
  Metadata:
    Parameters: 57388104
    FLOPs: 178635248576
- Name: kmax-deeplab_r50_16xb4-150k_coco-1281x1281_dual-path-kmeans
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_r50_16xb4-150k_coco-1281x1281_dual-path-kmeans.py
  Metadata:
    Parameters: 58630776
    FLOPs: 180312820160
- Name: kmax-deeplab_r50_16xb4-150k_coco-1281x1281_1-layer
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_r50_16xb4-150k_coco-1281x1281_1-layer.py
  Metadata:
    Parameters: 50788816
    FLOPs: 162090987200
- Name: kmax-deeplab_r50_16xb4-150k_coco-1281x1281_3-layers
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_r50_16xb4-150k_coco-1281x1281_3-layers.py
  Metadata:
    Parameters: 62371424
    FLOPs: 177811186880
- Name: kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_cross-attention
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_cross-attention.py
  Metadata:
    Parameters: 73172840
    FLOPs: 241734599104
- Name: kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_cross-attention-deep-supervision
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_cross-attention-deep-supervision.py
  Metadata:
    Parameters: 74214296
    FLOPs: 246657480640
- Name: kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_dual-path-cross-attention
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_dual-path-cross-attention.py
  Metadata:
    Parameters: 75223496
    FLOPs: 252096332224
- Name: kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_dual-path-kmeans
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_dual-path-kmeans.py
  Metadata:
    Parameters: 76466168
    FLOPs: 253773903808
- Name: kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_1-layer
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_1-layer.py
  Metadata:
    Parameters: 68624208
    FLOPs: 235552070848
- Name: kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_3-layers
  In Collection: kMaX-DeepLab
  Config: configs/ablations/kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_3-layers.py
  Metadata:
    Parameters: 80206816
    FLOPs: 251272270528
