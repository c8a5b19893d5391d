# Written by benchmarks/model_table.py. Any results and weights are the authors'; their files need
# `mmkmax convert-checkpoint`, which the word `pretrained` runs for you.
# A model without `Results` has no published result for that exact config.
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
    Terms: see bytedance/kmax-deeplab; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 53.3
  Weights: https://drive.google.com/uc?id=1YB_5dct0U7ys2KTJNjDIqXLSZneWTyr-
  Converted From:
    Weights: https://drive.google.com/uc?id=1YB_5dct0U7ys2KTJNjDIqXLSZneWTyr-
    Code: https://github.com/bytedance/kmax-deeplab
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
    Terms: see bytedance/kmax-deeplab; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 55.5
  Weights: https://drive.google.com/uc?id=1KAEztHbVG3Pvi6JnrCMtRYTgSFi7zr47
  Converted From:
    Weights: https://drive.google.com/uc?id=1KAEztHbVG3Pvi6JnrCMtRYTgSFi7zr47
    Code: https://github.com/bytedance/kmax-deeplab
- Name: kmax-deeplab_convnext-s_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-s_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 82571640
    FLOPs: 259392156512
    Terms: see bytedance/kmax-deeplab; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 56.7
  Weights: https://drive.google.com/uc?id=1yRmGWrpUyXCL-QgAm00tRU981RhX2gG2
  Converted From:
    Weights: https://drive.google.com/uc?id=1yRmGWrpUyXCL-QgAm00tRU981RhX2gG2
    Code: https://github.com/bytedance/kmax-deeplab
- Name: kmax-deeplab_convnext-b_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-b_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 121513304
    FLOPs: 392228980608
    Terms: see bytedance/kmax-deeplab; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 57.2
  Weights: https://drive.google.com/uc?id=18fWcWxeBw7HuKU-llu0hanBwaVYd7nB4
  Converted From:
    Weights: https://drive.google.com/uc?id=18fWcWxeBw7HuKU-llu0hanBwaVYd7nB4
    Code: https://github.com/bytedance/kmax-deeplab
- Name: kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 231836952
    FLOPs: 769733554112
    Terms: see bytedance/kmax-deeplab; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 57.9
  Weights: https://drive.google.com/uc?id=1b6rEnKw4PNTdqSdWpmb0P9dsvN0pkOiN
  Converted From:
    Weights: https://drive.google.com/uc?id=1b6rEnKw4PNTdqSdWpmb0P9dsvN0pkOiN
    Code: https://github.com/bytedance/kmax-deeplab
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
- Name: kmax-deeplab_dinov2-s_16xb4-150k_coco-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_dinov2-s_16xb4-150k_coco-1281x1281.py
  Metadata:
    Parameters: 56448216
    FLOPs: 316117693184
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
    Terms: see bytedance/kmax-deeplab; Cityscapes's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: Cityscapes
    Metrics:
      PQ: 63.5
  - Task: Instance Segmentation
    Dataset: Cityscapes
    Metrics:
      AP: 38.6
  - Task: Semantic Segmentation
    Dataset: Cityscapes
    Metrics:
      mIoU: 79.5
  Weights: https://drive.google.com/uc?id=1v1bsifuF21ft7wMwgjJNSJu5JBowoNta
  Converted From:
    Weights: https://drive.google.com/uc?id=1v1bsifuF21ft7wMwgjJNSJu5JBowoNta
    Code: https://github.com/bytedance/kmax-deeplab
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
    Terms: see bytedance/kmax-deeplab; Cityscapes's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: Cityscapes
    Metrics:
      PQ: 68.4
  - Task: Instance Segmentation
    Dataset: Cityscapes
    Metrics:
      AP: 45.1
  - Task: Semantic Segmentation
    Dataset: Cityscapes
    Metrics:
      mIoU: 83.0
  Weights: https://drive.google.com/uc?id=1dqY3fts8caCxjZCiHhFJKCCQMkDUWaoW
  Converted From:
    Weights: https://drive.google.com/uc?id=1dqY3fts8caCxjZCiHhFJKCCQMkDUWaoW
    Code: https://github.com/bytedance/kmax-deeplab
- Name: kmax-deeplab_swin-t_16xb2-60k_cityscapes-1025x2049
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_swin-t_16xb2-60k_cityscapes-1025x2049.py
  Metadata:
    Parameters: 60461300
    FLOPs: 396192349824
- Name: kmax-deeplab_mobilenet-v3_16xb2-60k_cityscapes-1025x2049
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_mobilenet-v3_16xb2-60k_cityscapes-1025x2049.py
  Metadata:
    Parameters: 36405354
    FLOPs: 254334682248
- Name: kmax-deeplab_dinov2-s_16xb2-60k_cityscapes-1025x2049
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_dinov2-s_16xb2-60k_cityscapes-1025x2049.py
  Metadata:
    Parameters: 56270330
    FLOPs: 1040627874432
- Name: kmax-deeplab_r50_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_r50_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 56610703
    FLOPs: 73690359232
- Name: kmax-deeplab_max-s_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_max-s_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 74446095
    FLOPs: 104563382720
- Name: kmax-deeplab_convnext-t_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-t_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 60967663
    FLOPs: 76271992544
- Name: kmax-deeplab_convnext-s_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-s_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 82602223
    FLOPs: 112535116256
- Name: kmax-deeplab_convnext-b_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-b_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 121543887
    FLOPs: 170207254400
- Name: kmax-deeplab_convnext-l_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-l_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 231867535
    FLOPs: 334098961088
- Name: kmax-deeplab_swin-t_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_swin-t_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 60669769
    FLOPs: 77044217984
- Name: kmax-deeplab_mobilenet-v3_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_mobilenet-v3_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 36616543
    FLOPs: 39857280904
- Name: kmax-deeplab_dinov2-s_8xb8-100k_ade20k-641x641
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_dinov2-s_8xb8-100k_ade20k-641x641.py
  Metadata:
    Parameters: 56478799
    FLOPs: 103072146176
- Name: kmax-deeplab_r50_16xb4-100k_ade20k-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_r50_16xb4-100k_ade20k-1281x1281.py
  Metadata:
    Parameters: 56610703
    FLOPs: 289814672832
    Terms: see bytedance/kmax-deeplab; ADE20K's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: ADE20K
    Metrics:
      PQ: 42.2
  Weights: https://drive.google.com/uc?id=1ayqi5WyzHzVJPOr4odZ08Iz2Z7mqTEoy
  Converted From:
    Weights: https://drive.google.com/uc?id=1ayqi5WyzHzVJPOr4odZ08Iz2Z7mqTEoy
    Code: https://github.com/bytedance/kmax-deeplab
- Name: kmax-deeplab_convnext-l_16xb4-100k_ade20k-1281x1281
  In Collection: kMaX-DeepLab
  Config: configs/kmax_deeplab/kmax-deeplab_convnext-l_16xb4-100k_ade20k-1281x1281.py
  Metadata:
    Parameters: 231867535
    FLOPs: 1306173989568
    Terms: see bytedance/kmax-deeplab; ADE20K's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: ADE20K
    Metrics:
      PQ: 50.0
  Weights: https://drive.google.com/uc?id=12GQff3b4tozxGV2-L4wTUBKkmd7-aW5G
  Converted From:
    Weights: https://drive.google.com/uc?id=12GQff3b4tozxGV2-L4wTUBKkmd7-aW5G
    Code: https://github.com/bytedance/kmax-deeplab
