"""Testing on another of a config's splits."""

from typing import Any

from mmengine.config import Config

from mmkmax.configuration.parts import dataset_configs, parts_of
from mmkmax.configuration.pipelines import tested_dataset
from mmkmax.errors import InputError

SPLITS = "train", "val", "test"


def for_testing(cfg: Config, dataset: Any) -> dict[str, Any]:
    """Copy a dataset's config, with the test set's pipeline and with nothing filtered out."""
    pipeline = tested_dataset(cfg if cfg.get("test_dataloader") else _as_test(cfg)).pipeline
    settings = {key: one for key, one in dataset.items() if key != "filter_cfg"}
    return dict(settings, pipeline=pipeline, test_mode=True)


def _as_test(cfg: Config) -> Any:
    if not cfg.get("val_dataloader"):
        raise InputError(f"{cfg.filename}: it has no `test_dataloader` to say how images are sized")
    return dict(test_dataloader=cfg.val_dataloader)


def joined(datasets: list[Any]) -> Any:
    """Give the config of one dataset with the images of all these."""
    return datasets[0] if len(datasets) == 1 else dict(type="KMaXConcatDataset", datasets=datasets)


def split_for_testing(cfg: Config, split: str) -> Any:
    """Give the config of a test set with a split's images, each once and unaugmented."""
    own = dataset_configs(cfg[f"{split}_dataloader"].dataset)
    return joined([for_testing(cfg, one) for one in own])


def use_split(cfg: Config, split: str) -> None:
    """In place, make a split the config's test set."""
    if split not in SPLITS:
        raise InputError(f"the split {split!r} is none of {', '.join(SPLITS)}")
    if split == "test":
        return
    if not cfg.get(f"{split}_dataloader") or not cfg.get("test_dataloader"):
        raise InputError(f"{cfg.filename}: there is no {split} split to test on")
    cfg.test_dataloader.dataset = split_for_testing(cfg, split)
    if any(part.settings.get("ann_file") for part in parts_of(dict(e=cfg.test_evaluator))):
        if split == "train":
            raise InputError(
                f"{cfg.filename}: its evaluator's `ann_file` is not the training split's; "
                "write the config with `new-config`, which scores any split"
            )
        cfg.test_evaluator = cfg.val_evaluator
