# No published result: DINOv2 came after the paper. It needs `transformers`.
_base_ = "kmax-deeplab_r50_16xb4-150k_coco-1281x1281.py"

model = dict(backbone=dict(_delete_=True, type="HubBackbone", name="facebook/dinov2-small"))
