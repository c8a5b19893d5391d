Collections:
- Name: kMaX-DeepLab
  Paper:
    Title: k-means Mask Transformer
    URL: https://arxiv.org/abs/2207.04044
  README: docs/models.md
Models:
- Name: kmax-deeplab_r50_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_r50_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 56580120
    FLOPs: 169951087040
- Name: kmax-deeplab_max-s_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_max-s_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 74415512
    FLOPs: 243412170688
- Name: kmax-deeplab_convnext-t_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-t_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 60937080
    FLOPs: 175777720160
- Name: kmax-deeplab_convnext-s_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-s_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 82571640
    FLOPs: 259392156512
- Name: kmax-deeplab_convnext-b_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-b_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 121513304
    FLOPs: 392228980608
- Name: kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 231836952
    FLOPs: 769733554112
- Name: kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281_drop-query
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281_drop-query.py
  Metadata:
    Parameters: 231869720
    FLOPs: 772631015360
- Name: kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281_pseudo-labels
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281_pseudo-labels.py
  Metadata:
    Parameters: 231836952
    FLOPs: 769733554112
- Name: kmax-deeplab_swin-t_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_swin-t_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 60639186
    FLOPs: 179379910016
- Name: kmax-deeplab_mobilenet-v3_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_mobilenet-v3_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 36585960
    FLOPs: 91927408048
- Name: kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049.py
  Metadata:
    Parameters: 56401146
    FLOPs: 424519629120
- Name: kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049_release
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049_release.py
  Metadata:
    Parameters: 56390778
    FLOPs: 375109833024
- Name: kmax-deeplab_max-s_16xb2-60k_cityscapes-1025x2049
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_max-s_16xb2-60k_cityscapes-1025x2049.py
  Metadata:
    Parameters: 74238714
    FLOPs: 591821077824
- Name: kmax-deeplab_convnext-t_16xb2-60k_cityscapes-1025x2049
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-t_16xb2-60k_cityscapes-1025x2049.py
  Metadata:
    Parameters: 60759194
    FLOPs: 389093660256
- Name: kmax-deeplab_convnext-s_16xb2-60k_cityscapes-1025x2049
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-s_16xb2-60k_cityscapes-1025x2049.py
  Metadata:
    Parameters: 82393754
    FLOPs: 569977831776
- Name: kmax-deeplab_convnext-b_16xb2-60k_cityscapes-1025x2049
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-b_16xb2-60k_cityscapes-1025x2049.py
  Metadata:
    Parameters: 121336506
    FLOPs: 857873093376
- Name: kmax-deeplab_convnext-l_16xb2-60k_cityscapes-1025x2049
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-l_16xb2-60k_cityscapes-1025x2049.py
  Metadata:
    Parameters: 231662330
    FLOPs: 1675910821440
- Name: kmax-deeplab_r50_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_r50_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 56610703
    FLOPs: 73690359232
- Name: kmax-deeplab_convnext-l_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-l_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 231867535
    FLOPs: 334098961088
- Name: kmax-deeplab_r50_16xb4-100k_ade20k-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_r50_16xb4-100k_ade20k-1281x1281.py
  Metadata:
    Parameters: 56610703
    FLOPs: 289814672832
- Name: kmax-deeplab_convnext-l_16xb4-100k_ade20k-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-l_16xb4-100k_ade20k-1281x1281.py
  Metadata:
    Parameters: 231867535
    FLOPs: 1306173989568
