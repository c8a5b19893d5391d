_base_ = "panoptic.py"

classes = "cityscapes"
data_root = "data/cityscapes"
size = (1025, 2049)  # height, width
input = dict(size=size)

train_dataloader = dict(
    batch_size=2,
    dataset=dict(
        type="KMaXCityscapesDataset",
        classes=classes,
        data_root=data_root,
        ann_file="gtFine/cityscapes_panoptic_train.json",
        data_prefix=dict(img="leftImg8bit/train", seg="gtFine/cityscapes_panoptic_train"),
        pipeline=_base_.train_pipeline,
    ),
)
val_dataloader = test_dataloader = dict(
    dataset=dict(
        type="KMaXCityscapesDataset",
        classes=classes,
        data_root=data_root,
        ann_file="gtFine/cityscapes_panoptic_val.json",
        data_prefix=dict(img="leftImg8bit/val", seg="gtFine/cityscapes_panoptic_val"),
        instance_ids_dir="gtFine/val",
        pipeline=_base_.test_pipeline,
    )
)
val_evaluator = test_evaluator = dict(ap_protocol="cityscapes")
