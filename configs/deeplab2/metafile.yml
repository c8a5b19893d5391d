# Written by benchmarks/model_table.py. Any results and weights are the authors'; their files need
# `mmkmax convert-checkpoint`, which the word `pretrained` runs for you.
# A model without `Results` has no published result for that exact config.
Models:
- Name: kmax-deeplab_r50_16xb4-150k_coco-1281x1281_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_r50_16xb4-150k_coco-1281x1281_tf.py
  Metadata:
    Parameters: 56580120
    FLOPs: 170690415040
    Terms: from an Apache-2.0 project; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 53.0
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_resnet50_coco_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_resnet50_coco_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_max-s_16xb4-150k_coco-1281x1281_tf.py
  Metadata:
    Parameters: 74415512
    FLOPs: 243412170688
    Terms: from an Apache-2.0 project; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 56.2
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_maxs_gelu_coco_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_maxs_gelu_coco_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-t_16xb4-150k_coco-1281x1281_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-t_16xb4-150k_coco-1281x1281_tf.py
  Metadata:
    Parameters: 60937080
    FLOPs: 175777720160
    Terms: from an Apache-2.0 project; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 55.3
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_tiny_coco_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_tiny_coco_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-s_16xb4-150k_coco-1281x1281_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-s_16xb4-150k_coco-1281x1281_tf.py
  Metadata:
    Parameters: 82571640
    FLOPs: 259392156512
    Terms: from an Apache-2.0 project; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 56.3
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_small_coco_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_small_coco_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-b_16xb4-150k_coco-1281x1281_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-b_16xb4-150k_coco-1281x1281_tf.py
  Metadata:
    Parameters: 121513304
    FLOPs: 392228980608
    Terms: from an Apache-2.0 project; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 57.2
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_base_coco_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_base_coco_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281_tf.py
  Metadata:
    Parameters: 231836952
    FLOPs: 769733554112
    Terms: from an Apache-2.0 project; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 57.9
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_coco_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_coco_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281_pseudo-labels_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281_pseudo-labels_tf.py
  Metadata:
    Parameters: 231836952
    FLOPs: 769733554112
    Terms: from an Apache-2.0 project; COCO's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: COCO
    Metrics:
      PQ: 58.1
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_coco_train_unlabeled.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_coco_train_unlabeled.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049_tf.py
  Metadata:
    Parameters: 56401146
    FLOPs: 426133387584
    Terms: from an Apache-2.0 project; Cityscapes's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: Cityscapes
    Metrics:
      PQ: 64.3
  - Task: Instance Segmentation
    Dataset: Cityscapes
    Metrics:
      AP: 38.5
  - Task: Semantic Segmentation
    Dataset: Cityscapes
    Metrics:
      mIoU: 79.7
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_resnet50_cityscapes_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_resnet50_cityscapes_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_max-s_16xb2-60k_cityscapes-1025x2049_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_max-s_16xb2-60k_cityscapes-1025x2049_tf.py
  Metadata:
    Parameters: 74238714
    FLOPs: 591821077824
    Terms: from an Apache-2.0 project; Cityscapes's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: Cityscapes
    Metrics:
      PQ: 66.4
  - Task: Instance Segmentation
    Dataset: Cityscapes
    Metrics:
      AP: 41.6
  - Task: Semantic Segmentation
    Dataset: Cityscapes
    Metrics:
      mIoU: 82.1
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_maxs_gelu_cityscapes_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_maxs_gelu_cityscapes_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-t_16xb2-60k_cityscapes-1025x2049_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-t_16xb2-60k_cityscapes-1025x2049_tf.py
  Metadata:
    Parameters: 60759194
    FLOPs: 389093660256
    Terms: from an Apache-2.0 project; Cityscapes's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: Cityscapes
    Metrics:
      PQ: 66.3
  - Task: Instance Segmentation
    Dataset: Cityscapes
    Metrics:
      AP: 41.2
  - Task: Semantic Segmentation
    Dataset: Cityscapes
    Metrics:
      mIoU: 82.6
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_tiny_cityscapes_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_tiny_cityscapes_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-s_16xb2-60k_cityscapes-1025x2049_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-s_16xb2-60k_cityscapes-1025x2049_tf.py
  Metadata:
    Parameters: 82393754
    FLOPs: 569977831776
    Terms: from an Apache-2.0 project; Cityscapes's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: Cityscapes
    Metrics:
      PQ: 67.3
  - Task: Instance Segmentation
    Dataset: Cityscapes
    Metrics:
      AP: 42.6
  - Task: Semantic Segmentation
    Dataset: Cityscapes
    Metrics:
      mIoU: 83.1
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_small_cityscapes_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_small_cityscapes_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-b_16xb2-60k_cityscapes-1025x2049_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-b_16xb2-60k_cityscapes-1025x2049_tf.py
  Metadata:
    Parameters: 121336506
    FLOPs: 857873093376
    Terms: from an Apache-2.0 project; Cityscapes's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: Cityscapes
    Metrics:
      PQ: 68.0
  - Task: Instance Segmentation
    Dataset: Cityscapes
    Metrics:
      AP: 43.0
  - Task: Semantic Segmentation
    Dataset: Cityscapes
    Metrics:
      mIoU: 83.1
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_base_cityscapes_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_base_cityscapes_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-l_16xb2-60k_cityscapes-1025x2049_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-l_16xb2-60k_cityscapes-1025x2049_tf.py
  Metadata:
    Parameters: 231662330
    FLOPs: 1675910821440
    Terms: from an Apache-2.0 project; Cityscapes's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: Cityscapes
    Metrics:
      PQ: 68.4
  - Task: Instance Segmentation
    Dataset: Cityscapes
    Metrics:
      AP: 44.0
  - Task: Semantic Segmentation
    Dataset: Cityscapes
    Metrics:
      mIoU: 83.5
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_cityscapes_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_cityscapes_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_r50_8xb8-100k_ade20k-641x641_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_r50_8xb8-100k_ade20k-641x641_tf.py
  Metadata:
    Parameters: 56610703
    FLOPs: 74006242752
    Terms: from an Apache-2.0 project; ADE20K's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: ADE20K
    Metrics:
      PQ: 41.5
  - Task: Semantic Segmentation
    Dataset: ADE20K
    Metrics:
      mIoU: 45.0
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_resnet50_res641_ade20k_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_resnet50_res641_ade20k_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-l_8xb8-100k_ade20k-641x641_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-l_8xb8-100k_ade20k-641x641_tf.py
  Metadata:
    Parameters: 231867535
    FLOPs: 334098961088
    Terms: from an Apache-2.0 project; ADE20K's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: ADE20K
    Metrics:
      PQ: 48.7
  - Task: Semantic Segmentation
    Dataset: ADE20K
    Metrics:
      mIoU: 54.8
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_res641_ade20k_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_res641_ade20k_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_r50_16xb4-100k_ade20k-1281x1281_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_r50_16xb4-100k_ade20k-1281x1281_tf.py
  Metadata:
    Parameters: 56610703
    FLOPs: 291075585472
    Terms: from an Apache-2.0 project; ADE20K's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: ADE20K
    Metrics:
      PQ: 42.3
  - Task: Semantic Segmentation
    Dataset: ADE20K
    Metrics:
      mIoU: 45.3
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_resnet50_res1281_ade20k_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_resnet50_res1281_ade20k_train.tar.gz
    Code: https://github.com/google-research/deeplab2
- Name: kmax-deeplab_convnext-l_16xb4-100k_ade20k-1281x1281_tf
  In Collection: kMaX-DeepLab
  Config: configs/deeplab2/kmax-deeplab_convnext-l_16xb4-100k_ade20k-1281x1281_tf.py
  Metadata:
    Parameters: 231867535
    FLOPs: 1306173989568
    Terms: from an Apache-2.0 project; ADE20K's own terms apply too
  Results:
  - Task: Panoptic Segmentation
    Dataset: ADE20K
    Metrics:
      PQ: 50.9
  - Task: Semantic Segmentation
    Dataset: ADE20K
    Metrics:
      mIoU: 55.2
  Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_res1281_ade20k_train.tar.gz
  Converted From:
    Weights: https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint/kmax_convnext_large_res1281_ade20k_train.tar.gz
    Code: https://github.com/google-research/deeplab2
