_base_ = "panoptic.py"

classes = "coco"
data_root = "data/coco"
size = (1281, 1281)  # height, width
_base_.train_pipeline[2].size = _base_.test_pipeline[1].size = size
_base_.train_pipeline[2].scale_range = (0.2, 2.0)

train_dataloader = dict(
    dataset=dict(
        type="KMaXPanopticDataset",
        classes=classes,
        data_root=data_root,
        ann_file="annotations/panoptic_train2017.json",
        data_prefix=dict(img="train2017", seg="annotations/panoptic_train2017"),
        pipeline=_base_.train_pipeline,
    )
)
val_dataloader = test_dataloader = dict(
    dataset=dict(
        type="KMaXPanopticDataset",
        classes=classes,
        data_root=data_root,
        ann_file="annotations/panoptic_val2017.json",
        data_prefix=dict(img="val2017", seg="annotations/panoptic_val2017"),
        instances_file="annotations/instances_val2017.json",
        pipeline=_base_.test_pipeline,
    )
)
