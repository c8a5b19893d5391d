# The small kMaX-DeepLab's widths and optimiser, as pieces for MMDetection's models.
width = 64
two_stages = dict(
    neck=dict(out_channels=width),
    rpn_head=dict(in_channels=width, feat_channels=width),
    roi_head=dict(
        bbox_roi_extractor=dict(out_channels=width),
        bbox_head=dict(in_channels=width, fc_out_channels=256),
        mask_roi_extractor=dict(out_channels=width),
        mask_head=dict(in_channels=width, conv_out_channels=width),
    ),
)
adamw = dict(_delete_=True, type="AdamW", weight_decay=0.05)
