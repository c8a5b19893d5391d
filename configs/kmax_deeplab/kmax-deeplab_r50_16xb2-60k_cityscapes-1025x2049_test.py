# Writes the three test submissions. For another model, copy this file and change the base.
_base_ = "kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049.py"

test_dataloader = dict(
    dataset=dict(
        ann_file="", data_prefix=dict(_delete_=True, img="leftImg8bit/test"), instance_ids_dir=None
    )
)
test_evaluator = dict(_delete_=True, type="CityscapesSubmission")
