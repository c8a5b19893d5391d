custom_imports = dict(imports=["mmkmax"])
default_scope = "mmdet"
runner_type = "KMaXRunner"

default_hooks = dict(
    finite_loss=dict(type="FiniteLossHook"),
    logger=dict(type="LoggerHook", interval=50, log_metric_by_epoch=False),
    checkpoint=dict(type="SafeCheckpointHook", by_epoch=False, interval=5000, max_keep_ckpts=3),
    visualization=dict(type="PanopticVisualizationHook", num_images=4),
)
env_cfg = dict(
    cudnn_benchmark=True,  # every batch has one size
    mp_cfg=dict(mp_start_method="fork", opencv_num_threads=0),
    dist_cfg=dict(backend="nccl"),  # gloo is used where there is no GPU
)
visualizer = dict(
    type="PanopticVisualizer", name="visualizer", vis_backends=[dict(type="LocalVisBackend")]
)
log_processor = dict(type="BriefLogProcessor", window_size=50, by_epoch=False)
log_level = "INFO"
randomness = dict(seed=None)
load_from = None
resume = False
