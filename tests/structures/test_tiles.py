import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import label as connected_parts

from mmkmax.evaluation.metrics.panoptic_quality import panoptic_statistics
from mmkmax.predictors.stitching import TileStitcher
from mmkmax.structures import Segments
from mmkmax.structures.tiles import tiles_of

IS_THING = np.array([False, True, True])
sizes = st.tuples(st.integers(8, 90), st.integers(8, 90))


def crowded_truth(rng, shape):
    """Cells that all touch, most of one class, in ragged shapes. A few are void."""
    points = np.stack(np.mgrid[: shape[0], : shape[1]], 2) + rng.normal(0, 0.3, (*shape, 2))
    centers = rng.uniform(0, shape, (rng.integers(1, 25), 2))
    cells = np.linalg.norm(points[:, :, None] - centers, axis=3).argmin(2)
    values = np.full(shape, len(IS_THING))
    for cell, label in enumerate(rng.choice([0, 1, 1, 1, 2, 3], len(centers))):
        parts = connected_parts(cells == cell)[0]
        instances = (parts + 1000 * cell) * (label in (1, 2))
        values = np.where(parts > 0, label + 1000 * instances, values)
    return Segments.from_values(values, len(IS_THING))


@given(st.integers(0, 10**6), sizes, st.integers(8, 40), st.sampled_from([0.25, 0.5, 0.7]))
def test_the_truth_cut_into_tiles_joins_back_to_pq_100(seed, shape, side, overlap):
    truth, stitcher = (
        crowded_truth(np.random.default_rng(seed), shape),
        TileStitcher(shape, IS_THING),
    )
    for tile in tiles_of(shape, shape, (side, side), overlap):
        part = truth.with_ids(truth.ids[tile.window])
        part = part.keep(part.areas() > 0)
        stitcher.add(tile, part, [0.5] * len(part))
    joined = stitcher.finish()
    found = Segments.from_values(joined.values, len(IS_THING))
    assert panoptic_statistics(truth, found, 3).sum(1).tolist() == [len(truth), len(truth), 0, 0]
    assert joined.areas.tolist() == found.areas().tolist() and (joined.scores == 0.5).all()


@given(sizes, sizes, st.integers(8, 40))
def test_the_cores_cover_the_original_once_from_inside_their_windows(resized, original, side):
    covered = np.zeros(original, int)
    for source, window, core in tiles_of(resized, original, (side, side), 0.25):
        covered[core] += 1
        assert all(one.stop - one.start <= side for one in source)
        assert all(a.start <= b.start and b.stop <= a.stop for a, b in zip(window, core))
    assert (covered == 1).all()


def test_a_joined_segments_score_is_the_mean_by_area():
    stitcher = TileStitcher((1, 8), IS_THING)
    whole = Segments(np.ones((1, 6), np.int16), np.array([1]), np.array([False]))
    for tile, score in zip(tiles_of((1, 8), (1, 8), (6, 6), 0.25), (0.5, 1.0), strict=True):
        stitcher.add(tile, whole, [score])
    assert stitcher.finish().scores.tolist() == pytest.approx([0.75])
