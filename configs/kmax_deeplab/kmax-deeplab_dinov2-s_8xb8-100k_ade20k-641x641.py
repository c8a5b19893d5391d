# No published result: DINOv2 came after the paper. It needs `transformers`.
_base_ = "kmax-deeplab_r50_8xb8-100k_ade20k-641x641.py"

model = dict(backbone=dict(_delete_=True, type="HubBackbone", name="facebook/dinov2-small"))
