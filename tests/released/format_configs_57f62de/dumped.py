applied_settings = dict(
    copy_paste=0.25,
    data_root='/srv/project/data',
    flips=[
        'horizontal',
        'vertical',
    ],
    size=(
        257,
        257,
    ),
    transpose=0.5,
    zoom=3)
auto_scale_lr = dict(base_batch_size=4, enable=False)
classes = [
    dict(color=(
        120,
        175,
        235,
    ), id=1, isthing=False, name='sky'),
    dict(color=(
        75,
        140,
        60,
    ), id=2, isthing=False, name='grass'),
    dict(color=(
        205,
        180,
        125,
    ), id=3, isthing=False, name='sand'),
    dict(color=(
        230,
        60,
        60,
    ), id=4, isthing=True, name='ball'),
    dict(color=(
        250,
        200,
        30,
    ), id=5, isthing=True, name='box'),
    dict(color=(
        170,
        70,
        220,
    ), id=6, isthing=True, name='star'),
]
copy_paste = 0.25
custom_imports = dict(imports=[
    'mmkmax',
])
data_root = '/srv/project/data'
default_hooks = dict(
    checkpoint=dict(
        by_epoch=False,
        interval=200,
        max_keep_ckpts=3,
        save_best='PQ',
        type='SafeCheckpointHook'),
    finite_loss=dict(type='FiniteLossHook'),
    logger=dict(interval=50, log_metric_by_epoch=False, type='LoggerHook'),
    visualization=dict(num_images=4, type='PanopticVisualizationHook'))
default_scope = 'mmdet'
env_cfg = dict(
    cudnn_benchmark=True,
    dist_cfg=dict(backend='nccl'),
    mp_cfg=dict(mp_start_method='fork', opencv_num_threads=0))
fitting = dict(
    epochs=30,
    max_pixels=66049,
    max_steps=5000,
    min_steps=1600,
    object_side=24,
    paste_passes=100)
flips = [
    'horizontal',
    'vertical',
]
inherited_from = 'mmkmax::small/kmax-deeplab_mobilenet-v2_small.py'
load_from = None
log_level = 'INFO'
log_processor = dict(by_epoch=False, type='BriefLogProcessor', window_size=50)
model = dict(
    backbone=dict(
        frozen_blocks=4,
        init_cfg=dict(
            checkpoint=
            'https://download.pytorch.org/models/mobilenet_v2-b0353104.pth',
            type='Pretrained'),
        type='KMaXMobileNetV2'),
    classes=[
        dict(color=(
            120,
            175,
            235,
        ), id=1, isthing=False, name='sky'),
        dict(color=(
            75,
            140,
            60,
        ), id=2, isthing=False, name='grass'),
        dict(color=(
            205,
            180,
            125,
        ), id=3, isthing=False, name='sand'),
        dict(color=(
            230,
            60,
            60,
        ), id=4, isthing=True, name='ball'),
        dict(color=(
            250,
            200,
            30,
        ), id=5, isthing=True, name='box'),
        dict(color=(
            170,
            70,
            220,
        ), id=6, isthing=True, name='star'),
    ],
    data_preprocessor=dict(
        mean=[
            123.675,
            116.28,
            103.53,
        ],
        std=[
            58.395,
            57.12,
            57.375,
        ],
        type='KMaXDataPreprocessor'),
    flips=[
        'horizontal',
        'vertical',
    ],
    head=dict(
        cluster_decoder=dict(num_queries=80, type='SeededClusterDecoder'),
        in_channels=[
            24,
            32,
            96,
            320,
        ],
        loss_pixels=dict(type='PixelClassLoss'),
        loss_votes=dict(type='VoteLoss'),
        pixel_decoder=dict(
            blocks=[
                'PlainConvBlock',
                'PlainConvBlock',
                'PlainConvBlock',
                'PlainConvBlock',
            ],
            channels=[
                128,
                96,
                64,
                48,
            ],
            depths=[
                1,
                1,
                1,
                1,
            ],
            type='KMaXPixelDecoder'),
        type='SeededHead'),
    merger=dict(
        min_stuff_area=256,
        min_thing_area=48,
        overlap_threshold=0.5,
        pixel_threshold=0.3,
        stuff_threshold=0.4,
        thing_threshold=0.45,
        type='MaskWiseMerger'),
    test_cfg=dict(instance_on=True, panoptic_on=True, semantic_on=True),
    type='SeededKMaXDeepLab')
optim_wrapper = dict(
    constructor='KMaXOptimWrapperConstructor',
    optimizer=dict(fused=True, lr=0.003, type='AdamW', weight_decay=0.05),
    paramwise_cfg=dict(backbone_lr_mult=0.3),
    type='AutoAmpOptimWrapper')
param_scheduler = dict(
    by_epoch=False, power=0.9, type='WarmupPolyLR', warmup=80)
pretrained = 'https://download.pytorch.org/models/mobilenet_v2-b0353104.pth'
randomness = dict(seed=0)
resume = False
runner_type = 'KMaXRunner'
size = (
    257,
    257,
)
test_cfg = dict(type='TestLoop')
test_dataloader = dict(
    batch_size=1,
    dataset=dict(
        ann_file='val.json',
        classes=[
            dict(color=(
                120,
                175,
                235,
            ), id=1, isthing=False, name='sky'),
            dict(color=(
                75,
                140,
                60,
            ), id=2, isthing=False, name='grass'),
            dict(color=(
                205,
                180,
                125,
            ), id=3, isthing=False, name='sand'),
            dict(color=(
                230,
                60,
                60,
            ), id=4, isthing=True, name='ball'),
            dict(color=(
                250,
                200,
                30,
            ), id=5, isthing=True, name='box'),
            dict(color=(
                170,
                70,
                220,
            ), id=6, isthing=True, name='star'),
        ],
        data_prefix=dict(img='val_images', seg='val'),
        data_root='/srv/project/data',
        exif='apply',
        pipeline=[
            dict(_scope_='mmkmax', type='LoadImageFromFile'),
            dict(size=(
                257,
                257,
            ), type='ResizeToFit', zoom=3),
            dict(type='LoadPanopticLabels'),
            dict(type='PackPanopticInputs'),
        ],
        test_mode=True,
        type='mmdet.KMaXPanopticDataset'),
    num_workers=0,
    sampler=dict(shuffle=False, type='DefaultSampler'))
test_evaluator = dict(type='KMaXMetric')
test_pipeline = [
    dict(_scope_='mmkmax', type='LoadImageFromFile'),
    dict(size=(
        257,
        257,
    ), type='ResizeToFit', zoom=3),
    dict(type='LoadPanopticLabels'),
    dict(type='PackPanopticInputs'),
]
train_cfg = dict(max_iters=1600, type='ResumableTrainLoop', val_interval=200)
train_dataloader = dict(
    batch_size=4,
    dataset=dict(
        ann_file='train.json',
        classes=[
            dict(color=(
                120,
                175,
                235,
            ), id=1, isthing=False, name='sky'),
            dict(color=(
                75,
                140,
                60,
            ), id=2, isthing=False, name='grass'),
            dict(color=(
                205,
                180,
                125,
            ), id=3, isthing=False, name='sand'),
            dict(color=(
                230,
                60,
                60,
            ), id=4, isthing=True, name='ball'),
            dict(color=(
                250,
                200,
                30,
            ), id=5, isthing=True, name='box'),
            dict(color=(
                170,
                70,
                220,
            ), id=6, isthing=True, name='star'),
        ],
        data_prefix=dict(img='train_images', seg='train'),
        data_root='/srv/project/data',
        exif='apply',
        pipeline=[
            dict(_scope_='mmkmax', type='LoadImageFromFile'),
            dict(type='LoadPanopticLabels'),
            dict(
                aim_prob=1.0,
                scale_range=(
                    0.75,
                    1.35,
                ),
                size=(
                    257,
                    257,
                ),
                type='ScaleJitterCrop',
                zoom=3),
            dict(
                brightness=8,
                contrast=(
                    0.8,
                    1.2,
                ),
                hue_degrees=6,
                saturation=(
                    0.8,
                    1.2,
                ),
                type='KMaXColorJitter'),
            dict(
                prob=0.5,
                transpose_prob=0.5,
                type='PanopticFlip',
                vertical_prob=0.5),
            dict(prob=0.25, scale_range_factor=1.0, type='PanopticCopyPaste'),
            dict(type='PackPanopticInputs'),
        ],
        type='mmdet.KMaXPanopticDataset'),
    num_workers=0,
    sampler=dict(shuffle=True, type='InfiniteSampler'))
train_pipeline = [
    dict(_scope_='mmkmax', type='LoadImageFromFile'),
    dict(type='LoadPanopticLabels'),
    dict(
        aim_prob=1.0,
        scale_range=(
            0.75,
            1.35,
        ),
        size=(
            257,
            257,
        ),
        type='ScaleJitterCrop',
        zoom=3),
    dict(
        brightness=16,
        contrast=(
            0.8,
            1.2,
        ),
        hue_degrees=6,
        saturation=(
            0.8,
            1.2,
        ),
        type='KMaXColorJitter'),
    dict(prob=0.5, transpose_prob=0.5, type='PanopticFlip', vertical_prob=0.5),
    dict(prob=0.25, scale_range_factor=1.0, type='PanopticCopyPaste'),
    dict(type='PackPanopticInputs'),
]
transpose = 0.5
val_cfg = dict(type='ValLoop')
val_dataloader = dict(
    batch_size=1,
    dataset=dict(
        ann_file='val.json',
        classes=[
            dict(color=(
                120,
                175,
                235,
            ), id=1, isthing=False, name='sky'),
            dict(color=(
                75,
                140,
                60,
            ), id=2, isthing=False, name='grass'),
            dict(color=(
                205,
                180,
                125,
            ), id=3, isthing=False, name='sand'),
            dict(color=(
                230,
                60,
                60,
            ), id=4, isthing=True, name='ball'),
            dict(color=(
                250,
                200,
                30,
            ), id=5, isthing=True, name='box'),
            dict(color=(
                170,
                70,
                220,
            ), id=6, isthing=True, name='star'),
        ],
        data_prefix=dict(img='val_images', seg='val'),
        data_root='/srv/project/data',
        exif='apply',
        pipeline=[
            dict(_scope_='mmkmax', type='LoadImageFromFile'),
            dict(size=(
                257,
                257,
            ), type='ResizeToFit', zoom=3),
            dict(type='LoadPanopticLabels'),
            dict(type='PackPanopticInputs'),
        ],
        test_mode=True,
        type='mmdet.KMaXPanopticDataset'),
    num_workers=0,
    sampler=dict(shuffle=False, type='DefaultSampler'))
val_evaluator = dict(type='KMaXMetric')
visualizer = dict(
    name='visualizer',
    type='PanopticVisualizer',
    vis_backends=[
        dict(type='LocalVisBackend'),
    ])
zoom = 3
