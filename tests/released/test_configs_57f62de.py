"""The files in `format_configs_57f62de` were made with that commit. Never rewrite them.

Five configs are `new-config`'s, `dumped.py` is a run's copy of one, and the others are a user's.
Each line of `resolved.jsonl` has a config, options, and the model and datasets that they gave.
"""

import json
import shutil
from pathlib import Path

import pytest
from mmengine.config import Config

from mmkmax.apis import load_config

STORED = Path(__file__).with_name("format_configs_57f62de")
CASES = [*map(json.loads, (STORED / "resolved.jsonl").read_text().splitlines())]
# Either way of writing these means the same, whether a step states its default or not.
DEFAULTS = dict(flips=[], direction="horizontal")


def plain(value):
    if isinstance(value, dict):
        return {key: plain(one) for key, one in value.items() if DEFAULTS.get(key, ...) != one}
    if isinstance(value, list | tuple):
        return [*map(plain, value)]
    return value.replace(f"{Path.cwd()}/", "./") if isinstance(value, str) else value


def read_by_mmengine(path, options):
    cfg = Config.fromfile(path)
    cfg.merge_from_dict(options)
    return cfg


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['config']}-{len(case['options'])}")
def test_a_config_resolves_as_it_did(case, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    for read in [load_config, read_by_mmengine] if Path(case["config"]).exists() else [load_config]:
        cfg = read(case["config"], case["options"]).to_dict()
        found = {split: cfg[f"{split}_dataloader"]["dataset"] for split in ("train", "val", "test")}
        assert plain(found | dict(model=cfg["model"])) == plain(case["resolved"])
