_base_ = str(__import__("mmkmax.apis").apis.find_config('mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py'))

data_root = "{{fileDirname}}" + '/data'

# keeps the best one
_base_.default_hooks.checkpoint.save_best = 'mIoU'

classes = [
    dict(name='ball', isthing=True, id=4, color=(230, 60, 60)),
    dict(name='box', isthing=True, id=5, color=(250, 200, 30)),
    dict(name='star', isthing=True, id=6, color=(170, 70, 220)),
    dict(name='sky', isthing=False, id=1, color=(120, 175, 235)),
    dict(name='grass', isthing=False, id=2, color=(75, 140, 60)),
    dict(name='sand', isthing=False, id=3, color=(205, 180, 125)),
]
custom_imports = dict(imports=['mmkmax'])
model = dict(decode_head=dict(num_classes=6), auxiliary_head=dict(num_classes=6))
val_evaluator = dict(_delete_=True, type='IoUMetric')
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
            dict(type='mmdet.SegmentsToSemantic'),
            dict(type='RandomResize', scale=(2048, 1024), ratio_range=(0.5, 2.0), keep_ratio=True),
            dict(type='RandomCrop', crop_size=(512, 1024), cat_max_ratio=0.75),
            dict(type='RandomFlip', prob=0.5),
            dict(type='PhotoMetricDistortion'),
            dict(type='PackSegInputs'),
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
            dict(type='Resize', scale=(2048, 1024), keep_ratio=True),
            dict(type='mmdet.LoadPanopticLabels'),
            dict(type='mmdet.SegmentsToSemantic'),
            dict(
                type='PackSegInputs',
                meta_keys=[
                    'img_path',
                    'seg_map_path',
                    'ori_shape',
                    'img_shape',
                    'pad_shape',
                    'scale_factor',
                    'flip',
                    'flip_direction',
                    'reduce_zero_label',
                    'exif',
                    'value_range',
                ],
            ),
        ],
    ),
)
test_dataloader = val_dataloader
test_evaluator = val_evaluator
# Written by new-config, which replaces this file only while it is unedited: abe7024f2342
