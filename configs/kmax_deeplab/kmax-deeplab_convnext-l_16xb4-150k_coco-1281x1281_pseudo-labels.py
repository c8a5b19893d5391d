# Trains on train2017 together with what `pseudo_label` wrote for unlabeled2017.
_base_ = "kmax-deeplab_convnext-l_16xb4-150k_coco-1281x1281.py"

labelled = _base_.train_dataloader.dataset
pseudo_labelled = dict(
    labelled,
    ann_file="annotations/pseudo_labels.json",
    data_prefix=dict(img="unlabeled2017", seg="annotations/pseudo_labels"),
)
train_dataloader = dict(
    dataset=dict(_delete_=True, type="ConcatDataset", datasets=[labelled, pseudo_labelled])
)
