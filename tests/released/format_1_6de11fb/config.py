_base_ = __import__("mmkmax") and 'mmkmax::small/kmax-deeplab_mobilenet-v2_small.py'

data_root = "{{fileDirname}}" + '/data'

# the shape of the images (about 288×288), with the base's number of pixels; a typical thing is then 13 pixels across
size = (193, 193)  # height, width
_base_.train_dataloader.dataset.pipeline[2].size = size
_base_.val_dataloader.dataset.pipeline[1].size = size
# an image has up to 71 segments
_base_.model.head.cluster_decoder.num_queries = 80
# tiles of that size, in which a typical thing is 19 pixels
_base_.train_dataloader.dataset.pipeline[2].zoom = 1.49
# tiles of that size, in which a typical thing is 19 pixels
_base_.val_dataloader.dataset.pipeline[1].zoom = 1.49
# no class keeps to the top or the bottom, so the images seem to have no way up
_base_.train_dataloader.dataset.pipeline[4].vertical_prob = 0.5
# predicts from four mirror images, at four times the work
_base_.model.flips = ['horizontal', 'vertical']
# as you asked
_base_.train_cfg.max_iters = 400
# an eighth of the run
_base_.train_cfg.val_interval = 50
# one for each validation
_base_.default_hooks.checkpoint.interval = 50
# at most a twentieth of the run
_base_.param_scheduler.warmup = 20
# too few passes to overfit
_base_.train_dataloader.dataset.pipeline[5].prob = 0.0
# keeps the best one
_base_.default_hooks.checkpoint.save_best = 'PQ'
_base_.model.backbone = dict(type='KMaXResNet', depth=18, stem_channels=8, base_channels=4)
_base_.model.head.in_channels = [4, 8, 16, 32]
_base_.model.head.pixel_decoder.channels = [16, 16, 24, 24]
_base_.model.head.vote_channels = 16
_base_.train_dataloader.batch_size = 2
_base_.optim_wrapper.type = 'OptimWrapper'
_base_.optim_wrapper.optimizer.lr = 0.01
_base_.optim_wrapper.paramwise_cfg.backbone_lr_mult = 1.0
_base_.fitting.max_pixels = 1
_base_.fitting.paste_passes = 1000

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
        data_root=data_root,
        exif='apply',
        ann_file='train.json',
        data_prefix=dict(img='train_images', seg='train'),
        pipeline=_base_.train_dataloader.dataset.pipeline,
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
        pipeline=_base_.val_dataloader.dataset.pipeline,
    ),
)
test_dataloader = val_dataloader
val_evaluator = dict(_delete_=True, type='KMaXMetric')
test_evaluator = val_evaluator
# Written by new-config, which replaces this file only while it is unedited: 02aaad43beae
