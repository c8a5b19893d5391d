"""`MultiImageMixDataset` has a pipeline of its own, which our dataset cannot see."""

from typing import Any

from mmkmax.configuration.parts import dataset_configs
from mmkmax.errors import InputError


def refuse_outer_pipelines(setting: Any) -> None:
    """Refuse a data loader's config in which a wrapper's own pipeline would get our segments."""
    if not isinstance(setting, dict):
        return
    if setting.keys() & {"dataset", "datasets"} and "ann_file" in setting:
        raise InputError(
            f"`{setting.get('type')}` has inherited the settings of the dataset that it wraps; "
            "give it `_delete_=True`"
        )
    if "dataset" in setting and (outer := setting.get("pipeline")):
        inner = [step for one in dataset_configs(setting["dataset"]) for step in one["pipeline"]]
        names = {str(step["type"]).rpartition(".")[2] for step in (*inner, *outer)}
        if "PackPanopticInputs" in names:
            steps = ", ".join(f"`{step['type']}`" for step in outer)
            raise InputError(
                f"`{setting.get('type')}` cannot carry panoptic labels through {steps}. "
                "To mix images, use `PanopticCopyPaste` in the dataset's own pipeline"
            )
    for part in (setting.get("dataset"), *setting.get("datasets", ())):
        refuse_outer_pipelines(part)
