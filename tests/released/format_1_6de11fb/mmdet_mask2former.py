_base_ = str(__import__("mmkmax.apis").apis.find_config('mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco-panoptic.py'))

data_root = "{{fileDirname}}" + '/data'

# keeps the best one
_base_.default_hooks.checkpoint.save_best = 'PQ'

classes = [
    dict(name='ball', isthing=True, id=4, color=(230, 60, 60)),
    dict(name='box', isthing=True, id=5, color=(250, 200, 30)),
    dict(name='star', isthing=True, id=6, color=(170, 70, 220)),
    dict(name='sky', isthing=False, id=1, color=(120, 175, 235)),
    dict(name='grass', isthing=False, id=2, color=(75, 140, 60)),
    dict(name='sand', isthing=False, id=3, color=(205, 180, 125)),
]
custom_imports = dict(imports=['mmkmax'])
model = dict(
    panoptic_head=dict(
        num_things_classes=3,
        num_stuff_classes=3,
        loss_cls=dict(class_weight=[1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.1]),
    ),
    panoptic_fusion_head=dict(num_things_classes=3, num_stuff_classes=3),
)
visualizer = dict(type='PanopticVisualizer')
train_dataloader = dict(
    dataset=dict(
        _delete_=True,
        type='mmdet.KMaXPanopticDataset',
        classes=classes,
        data_root=data_root,
        exif='apply',
        ann_file='train.json',
        data_prefix=dict(img='train_images', seg='train'),
        pipeline=[
            dict(type='LoadImageFromFile', _scope_='mmkmax'),
            dict(type='mmdet.LoadPanopticLabels'),
            dict(type='mmdet.SegmentsToInstances'),
            dict(type='RandomFlip', prob=0.5),
            dict(type='RandomResize', scale=(1024, 1024), ratio_range=(0.1, 2.0), keep_ratio=True),
            dict(
                type='RandomCrop',
                crop_size=(1024, 1024),
                crop_type='absolute',
                recompute_bbox=True,
                allow_negative_crop=True,
            ),
            dict(type='PackDetInputs'),
        ],
    ),
)
val_dataloader = dict(
    dataset=dict(
        _delete_=True,
        type='mmdet.KMaXPanopticDataset',
        classes=classes,
        data_root=data_root,
        exif='apply',
        ann_file='val.json',
        data_prefix=dict(img='val_images', seg='val'),
        test_mode=True,
        pipeline=[
            dict(type='LoadImageFromFile', _scope_='mmkmax'),
            dict(type='Resize', scale=(1333, 800), keep_ratio=True),
            dict(type='mmdet.LoadPanopticLabels'),
            dict(type='PackPanopticInputs'),
        ],
    ),
)
test_dataloader = val_dataloader
val_evaluator = dict(_delete_=True, type='KMaXMetric')
test_evaluator = val_evaluator
# Written by new-config, which replaces this file only while it is unedited: 70d0f5fe2935
