import json
from pathlib import Path

from mmkmax.visualization.plots import plot_curves, plot_tradeoff, read_curves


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


def test_models_that_score_alike_are_named_apart_and_as_text(monkeypatch):
    monkeypatch.setattr("mmkmax.visualization.plots._save", lambda one, _: figures.append(one))
    names, figures = ["_mine", r"$\nonsense$", "Mask R-CNN"], []
    plot_tradeoff(names, [5, 5, 5], dict(PQ=[50, 50, 50]), Path("plot.png"))
    figures[0].draw_without_rendering()
    texts = figures[0].legends[0].get_texts()
    assert [text.get_text() for text in texts] == names
    boxes = [text.get_window_extent() for text in texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1]


def test_the_validation_loss_is_drawn_beside_the_training_loss(monkeypatch):
    monkeypatch.setattr("mmkmax.visualization.plots._save", lambda one, _: figures.append(one))
    log_run(1, [2, 4])
    figures = []
    with Path("1/vis_data/scalars.json").open("a") as log:
        log.write("\n" + json.dumps(dict(val_loss=3, step=4)))
    plot_curves(Path(), Path("plot.png"))
    assert [line.get_label() for line in figures[0].axes[0].lines] == ["loss", "val_loss"]
