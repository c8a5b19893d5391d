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
custom_imports = dict(imports=[
    'mmkmax',
])
data_root = 'data/coco'
default_hooks = dict(
    checkpoint=dict(
        by_epoch=False,
        interval=500,
        max_keep_ckpts=3,
        type='SafeCheckpointHook'),
    finite_loss=dict(type='FiniteLossHook'),
    logger=dict(interval=50, log_metric_by_epoch=False, type='LoggerHook'),
    visualization=dict(num_images=4, type='PanopticVisualizationHook'))
default_scope = 'mmdet'
env_cfg = dict(
    cudnn_benchmark=True,
    dist_cfg=dict(backend='nccl'),
    mp_cfg=dict(mp_start_method='fork', opencv_num_threads=0))
launcher = 'none'
load_from = None
log_level = 'INFO'
log_processor = dict(by_epoch=False, type='BriefLogProcessor', window_size=50)
model = dict(
    backbone=dict(
        base_channels=4,
        depth=18,
        init_cfg=None,
        norm_cfg=dict(eps=0.001, momentum=0.1, type='KMaXBN'),
        stem_channels=4,
        type='KMaXResNet'),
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
    data_preprocessor=dict(type='KMaXDataPreprocessor'),
    head=dict(
        auxiliary_head=dict(
            channels=8,
            rates=[
                2,
            ],
            skip_channels=[
                4,
                4,
            ],
            type='ASPPAuxiliaryHead'),
        bn_momentum=0.1,
        cluster_decoder=dict(
            channels=16,
            depths=[
                0,
                0,
                1,
            ],
            embed_channels=8,
            initial_mask_scale=2.0,
            layer=dict(
                drop_path=0.0,
                feedforward_channels=16,
                key_channels=8,
                num_heads=4,
                type='KMeansLayer'),
            num_queries=8,
            type='KMaXClusterDecoder'),
        criterion=dict(
            loss_cls=dict(loss_weight=3.0, type='PQClassLoss'),
            loss_dice=dict(loss_weight=3.0, type='PQDiceLoss'),
            loss_instance=dict(
                area_exponent=1.5,
                loss_weight=0.3,
                num_samples=32,
                type='InstanceDiscriminationLoss'),
            loss_mask_id=dict(loss_weight=1.0, type='MaskIDLoss'),
            loss_semantic=dict(
                area_exponent=2.0,
                loss_weight=1.0,
                num_samples=512,
                type='SampledSemanticLoss'),
            matcher=dict(type='PQMatcher'),
            type='KMaXCriterion'),
        in_channels=[
            4,
            8,
            16,
            32,
        ],
        pixel_decoder=dict(
            blocks=[
                'KMaXAxialBlock',
                'KMaXAxialBlock',
                'KMaXBottleneckBlock',
                'KMaXBottleneckBlock',
            ],
            channels=[
                8,
                8,
                4,
                4,
            ],
            depths=[
                1,
                1,
                1,
                1,
            ],
            type='KMaXPixelDecoder'),
        type='KMaXHead'),
    merger=dict(
        overlap_threshold=0.8,
        pixel_threshold=0.4,
        stuff_threshold=0.5,
        thing_threshold=0.3,
        type='MaskWiseMerger'),
    test_cfg=dict(instance_on=True, panoptic_on=True, semantic_on=True),
    type='KMaXDeepLab')
optim_wrapper = dict(
    constructor='KMaXOptimWrapperConstructor',
    optimizer=dict(fused=True, lr=0.01, type='AdamW', weight_decay=0.05),
    paramwise_cfg=dict(backbone_lr_mult=1.0),
    type='OptimWrapper')
param_scheduler = dict(
    by_epoch=False, power=0.9, type='WarmupPolyLR', warmup=5)
randomness = dict(seed=0)
resume = False
runner_type = 'KMaXRunner'
size = (
    129,
    193,
)
test_cfg = dict(type='TestLoop')
test_dataloader = dict(
    batch_size=1,
    dataset=dict(
        ann_file='/srv/project/data/scenes.json',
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
        data_prefix=dict(
            img='/srv/project/data/scenes_images',
            seg='/srv/project/data/scenes'),
        exif='apply',
        pipeline=[
            dict(_scope_='mmkmax', type='LoadImageFromFile'),
            dict(size=(
                33,
                49,
            ), type='ResizeToFit'),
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
        129,
        193,
    ), type='ResizeToFit'),
    dict(type='LoadPanopticLabels'),
    dict(type='PackPanopticInputs'),
]
train_cfg = dict(max_iters=120, type='ResumableTrainLoop', val_interval=500)
train_dataloader = dict(
    batch_size=2,
    dataset=dict(
        ann_file='/srv/project/data/scenes.json',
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
        data_prefix=dict(
            img='/srv/project/data/scenes_images',
            seg='/srv/project/data/scenes'),
        exif='apply',
        pipeline=[
            dict(_scope_='mmkmax', type='LoadImageFromFile'),
            dict(type='LoadPanopticLabels'),
            dict(
                scale_range=(
                    0.7,
                    1.5,
                ),
                size=(
                    33,
                    49,
                ),
                type='ScaleJitterCrop'),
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
            dict(type='PanopticFlip'),
            dict(scale_range_factor=1.0, type='PanopticCopyPaste'),
            dict(type='PackPanopticInputs'),
        ],
        type='mmdet.KMaXPanopticDataset'),
    num_workers=0,
    sampler=dict(shuffle=True, type='InfiniteSampler'))
train_pipeline = [
    dict(_scope_='mmkmax', type='LoadImageFromFile'),
    dict(type='LoadPanopticLabels'),
    dict(scale_range=(
        0.7,
        1.5,
    ), size=(
        129,
        193,
    ), type='ScaleJitterCrop'),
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
    dict(type='PanopticFlip'),
    dict(scale_range_factor=1.0, type='PanopticCopyPaste'),
    dict(type='PackPanopticInputs'),
]
val_cfg = dict(type='ValLoop')
val_dataloader = dict(
    batch_size=1,
    dataset=dict(
        ann_file='/srv/project/data/scenes.json',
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
        data_prefix=dict(
            img='/srv/project/data/scenes_images',
            seg='/srv/project/data/scenes'),
        exif='apply',
        pipeline=[
            dict(_scope_='mmkmax', type='LoadImageFromFile'),
            dict(size=(
                33,
                49,
            ), type='ResizeToFit'),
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
work_dir = 'run'
