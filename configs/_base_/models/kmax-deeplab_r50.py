# The model with COCO's settings. A config that inherits it sets `classes`.
model = dict(
    type="KMaXDeepLab",
    data_preprocessor=dict(type="KMaXDataPreprocessor"),
    backbone=dict(
        type="KMaXResNet",
        depth=50,
        norm_cfg=dict(type="KMaXBN", eps=1e-3, momentum=0.01),
        init_cfg=dict(
            type="Pretrained",
            checkpoint="https://download.pytorch.org/models/resnet50-0676ba61.pth",
        ),
    ),
    head=dict(
        type="KMaXHead",
        in_channels=[256, 512, 1024, 2048],
        pixel_decoder=dict(
            type="KMaXPixelDecoder",
            blocks=["KMaXAxialBlock"] * 2 + ["KMaXBottleneckBlock"] * 2,
            channels=[512, 256, 128, 64],
            depths=[1, 5, 1, 1],
        ),
        cluster_decoder=dict(
            type="KMaXClusterDecoder",
            num_queries=128,
            depths=[2, 2, 2],
            layer=dict(type="KMeansLayer", drop_path=0.2),
        ),
        auxiliary_head=dict(type="ASPPAuxiliaryHead"),
        criterion=dict(
            type="KMaXCriterion",
            matcher=dict(type="PQMatcher"),
            loss_cls=dict(type="PQClassLoss", loss_weight=3.0),
            loss_dice=dict(type="PQDiceLoss", loss_weight=3.0),
            loss_mask_id=dict(type="MaskIDLoss", loss_weight=0.3),
            loss_instance=dict(
                type="InstanceDiscriminationLoss",
                loss_weight=1.0,
                num_samples=4096,
                area_exponent=1.5,
            ),
            loss_semantic=dict(
                type="SampledSemanticLoss", loss_weight=1.0, num_samples=4096, area_exponent=2.0
            ),
        ),
    ),
    merger=dict(
        type="MaskWiseMerger",
        thing_threshold=0.7,
        stuff_threshold=0.5,
        pixel_threshold=0.4,
        overlap_threshold=0.8,
    ),
    test_cfg=dict(panoptic_on=True, semantic_on=True, instance_on=True),
)
