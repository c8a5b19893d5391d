import numpy as np

from benchmarks.attention_study import BASE, FIGURES, LAYERS, mean_over_seeds, report
from mmkmax.apis import load_config
from mmkmax.evaluation.explain.confidence_intervals import Estimate

BY_IMAGES = np.random.default_rng(0).normal(0, 5, 2000)


def seeds(*values):
    return [Estimate(value, value + BY_IMAGES, 40) for value in values]


def test_the_study_has_the_papers_head_on_the_dinov2_bases_backbone():
    study = load_config(BASE).model
    assert study.backbone == load_config("kmax-deeplab_dinov2-s_small").model.backbone
    assert study.head == load_config("kmax-deeplab_small").model.head


def test_a_difference_is_paired_over_images_but_not_over_seeds():
    for values, is_wide in (((50, 50, 50), False), ((30, 50, 70), True)):
        first, second = (mean_over_seeds(seeds(*values), stream) for stream in (0, 1))
        low, high = (first - second).interval()
        assert high - low > 20 if is_wide else high - low < 1e-9


def test_the_report_gives_each_seed_and_the_first_model_minus_the_second():
    runs = ([dict.fromkeys(FIGURES, one) for one in seeds(*own)] for own in ((30, 32), (20, 20)))
    row = report(dict(zip(LAYERS, runs))).splitlines()[2].replace(" ", "")
    assert row.startswith("|PQ|31.0(30.0,32.0)|20.0(20.0,20.0)|11.0")
