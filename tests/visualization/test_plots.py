import json
from pathlib import Path

from mmkmax.visualization.plots import read_curves


def log_run(number, steps):
    path = Path(f"{number}/vis_data/scalars.json")
    path.parent.mkdir(parents=True)
    lines = [{key: number, "step": step} for step in steps for key in ("loss", "PQ")]
    path.write_text("\n".join(map(json.dumps, lines)))


def test_a_later_run_replaces_all_that_follows_its_start():
    log_run(1, [2, 4, 6, 8])
    log_run(2, [6])  # resumed from step 4
    assert read_curves(Path())["PQ"] == {2: 1, 4: 1, 6: 2}
    log_run(3, [2])  # started afresh
    assert read_curves(Path())["PQ"] == {2: 3}
