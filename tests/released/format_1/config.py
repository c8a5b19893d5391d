_base_ = '/srv/mmkmax/configs/small/kmax-deeplab_small.py'
_base_['model']['backbone']['stem_channels'] = 4
_base_['model']['backbone']['base_channels'] = 4
_base_['model']['head']['in_channels'] = [4, 8, 16, 32]
_base_['model']['head']['pixel_decoder']['channels'] = [8, 8, 4, 4]
_base_['model']['head']['cluster_decoder']['channels'] = 16
_base_['model']['head']['cluster_decoder']['embed_channels'] = 8
_base_['model']['head']['cluster_decoder']['num_queries'] = 8
_base_['model']['head']['cluster_decoder']['depths'] = [0, 0, 1]
_base_['model']['head']['cluster_decoder']['layer']['key_channels'] = 8
_base_['model']['head']['cluster_decoder']['layer']['feedforward_channels'] = 16
_base_['model']['head']['auxiliary_head']['channels'] = 8
_base_['model']['head']['auxiliary_head']['skip_channels'] = [4, 4]
_base_['model']['head']['criterion']['loss_instance']['num_samples'] = 32
_base_['train_dataloader']['dataset']['pipeline'][2]['size'] = (33, 49)
_base_['val_dataloader']['dataset']['pipeline'][1]['size'] = (33, 49)
_base_['train_dataloader']['batch_size'] = 2
_base_['train_cfg']['max_iters'] = 120
_base_['param_scheduler']['warmup'] = 5
_base_['optim_wrapper']['optimizer']['lr'] = 0.01
_base_['model']['merger']['thing_threshold'] = 0.3

classes = [
    dict(name='sky', isthing=False, id=1, color=(120, 175, 235)),
    dict(name='grass', isthing=False, id=2, color=(75, 140, 60)),
    dict(name='sand', isthing=False, id=3, color=(205, 180, 125)),
    dict(name='ball', isthing=True, id=4, color=(230, 60, 60)),
    dict(name='box', isthing=True, id=5, color=(250, 200, 30)),
    dict(name='star', isthing=True, id=6, color=(170, 70, 220)),
]
model = dict(classes=classes)
train_dataloader = dict(
    dataset=dict(
        _delete_=True,
        type='mmdet.KMaXPanopticDataset',
        classes=classes,
        ann_file='/srv/project/data/scenes.json',
        data_prefix=dict(img='/srv/project/data/scenes_images', seg='/srv/project/data/scenes'),
        exif='apply',
        pipeline=_base_.train_dataloader.dataset.pipeline,
    ),
)
val_dataloader = dict(
    dataset=dict(
        _delete_=True,
        type='mmdet.KMaXPanopticDataset',
        classes=classes,
        ann_file='/srv/project/data/scenes.json',
        data_prefix=dict(img='/srv/project/data/scenes_images', seg='/srv/project/data/scenes'),
        exif='apply',
        pipeline=_base_.val_dataloader.dataset.pipeline,
        test_mode=True,
    ),
)
val_evaluator = dict(_delete_=True, type='KMaXMetric')
test_dataloader = val_dataloader
test_evaluator = val_evaluator
