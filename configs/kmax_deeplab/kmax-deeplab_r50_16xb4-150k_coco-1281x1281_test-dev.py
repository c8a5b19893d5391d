# Writes a test-dev submission. For another model, copy this file and change the base.
_base_ = "kmax-deeplab_r50_16xb4-150k_coco-1281x1281.py"

model = dict(test_cfg=dict(semantic_on=False, instance_on=False))
test_dataloader = dict(
    dataset=dict(
        ann_file="annotations/image_info_test-dev2017.json",
        data_prefix=dict(_delete_=True, img="test2017"),
        instances_file=None,
    )
)
test_evaluator = dict(
    _delete_=True, type="CocoPanopticSubmission", name="panoptic_test-dev2017_kmax_results"
)
