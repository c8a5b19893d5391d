"""The released tiny model, which is trained already, for the tests of saved models."""

import json
from functools import cache
from pathlib import Path

from mmengine.config import Config

from mmkmax.apis import load_config
from mmkmax.saved_model.folder import checksum
from tests.support import ROOT, load_json

STORED = ROOT / "tests/released/format_1"
WEIGHTS = STORED / "iter_120.pth"


def tiny_text():
    text = (STORED / "config.py").read_text().replace("/srv/project", STORED.as_posix())
    return text.replace("/srv/mmkmax", ROOT.as_posix())


@cache
def _tiny():
    return Config.fromstring(tiny_text(), ".py").to_dict()


def tiny_config(options=None):
    return load_config(_tiny(), options)


def rewrite(folder, changes):
    """Set dotted keys in config.json and mend its checksum, as anyone can."""
    settings = load_json(Path(folder, "config.json"))
    for dotted, value in changes.items():
        *parents, last = [int(key) if key.isdecimal() else key for key in dotted.split(".")]
        holder = settings
        for key in parents:
            holder = holder[key]
        holder[last] = value
    Path(folder, "config.json").write_text(json.dumps(settings | dict(checksum=checksum(settings))))
