# No published result: DINOv2 came after the paper. It needs `transformers`.
_base_ = "kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049.py"

model = dict(
    backbone=dict(_delete_=True, type="HubBackbone", name="facebook/dinov2-small"),
    # A ViT has no stem feature, so the last two stages both read the map at stride 4.
    head=dict(pixel_decoder=dict(in_index=[3, 2, 1, 0, 0])),
)
