_base_ = __import__("mmkmax") and 'mmkmax::semantic/kmax-deeplab_small_semantic.py'

data_root = "{{fileDirname}}" + '/data'

# the shape of the images (about 288×288), enlarged for small objects; a typical thing is then 17 pixels across
size = (257, 257)  # height, width
_base_.model.data_preprocessor.size = size
_base_.model.data_preprocessor.test_cfg.size = size
# an image has up to 6 segments
_base_.model.decode_head.cluster_decoder.num_queries = 32
# 4,000 passes over 2 image(s), 4 a step
_base_.train_cfg.max_iters = 2000
# an eighth of the run
_base_.train_cfg.val_interval = 250
# one for each validation
_base_.default_hooks.checkpoint.interval = 250
# at most a twentieth of the run
_base_.param_scheduler.warmup = 100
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
model = dict(decode_head=dict(num_classes=6))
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
            dict(type='RandomResize', scale=size[::-1], ratio_range=(0.7, 1.5), keep_ratio=True),
            dict(
                type='mmdet.KMaXColorJitter',
                brightness=16,
                contrast=(0.8, 1.2),
                saturation=(0.8, 1.2),
                hue_degrees=6,
            ),
            dict(type='RandomCrop', crop_size=size),
            dict(type='RandomFlip', prob=0.5),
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
            dict(type='mmdet.ResizeToFit', size=size),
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
# Written by new-config, which replaces this file only while it is unedited: f65e9c775058
