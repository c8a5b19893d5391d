import cv2
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from mmengine.dataset import pseudo_collate
from mmengine.registry import DATASETS
from PIL import Image

from mmkmax.apis import load_config
from mmkmax.datasets import transforms
from mmkmax.datasets.transforms.copy_paste import paste
from mmkmax.models import KMaXDataPreprocessor
from tests.support import segments

sizes = st.tuples(st.integers(1, 90), st.integers(1, 90))


def blocks(size):
    """An image whose value is 20 times its segment's id."""
    rows, columns = (np.arange(side) * 3 // side for side in size)
    ids = 3 * rows[:, None] + columns + 1
    return dict(img=np.dstack([20 * ids] * 3).astype(np.uint8), segments=segments(ids, range(9)))


@pytest.mark.parametrize(
    ("limits", "factor", "expected"),
    [
        ((0.3, 1.7), 1, range(30, 171, 10)),
        ((0.3, 1.7), 0.5, range(15, 86, 10)),  # for the pasted image
        ((0.5, 2.0), 1, range(50, 201, 10)),
        ((1.0, 1.0), 1, [100]),
    ],
)
def test_scales_in_steps(limits, factor, expected):
    np.random.seed(0)
    crop = transforms.ScaleJitterCrop((999, 999), limits, "native", scale_step=0.1)
    image = blocks((100, 10)) | dict(scale_range_factor=factor)
    assert {crop(dict(image))["img_shape"][0] for _ in range(200)} == set(expected)


def test_padding_at_every_offset_keeps_the_labels_aligned():
    np.random.seed(0)
    crop = transforms.ScaleJitterCrop((5, 4), (1, 1), "native", random_offset=True)
    source, corners = blocks((3, 3)), set()
    for _ in range(60):
        result = crop(dict(source))
        ids = result["segments"].ids
        top, left = np.argwhere(ids == 1)[0]
        corners.add((top, left))
        expected = np.pad(source["segments"].ids, [(top, 2 - top), (left, 1 - left)])
        np.testing.assert_array_equal(ids, expected)
        np.testing.assert_array_equal(result["padding"], ids == 0)
        np.testing.assert_array_equal(result["img"][..., 1], np.where(ids, 20 * ids, 127))
    assert corners == set(np.ndindex(3, 2))


@given(st.integers(0, 10**6), sizes, sizes)
def test_geometry_keeps_the_image_and_labels_aligned(seed, source, crop):
    np.random.seed(seed)
    jitter = transforms.ScaleJitterCrop(crop, (0.5, 2.0), aim_prob=0.5)
    result = transforms.PanopticFlip()(jitter(blocks(source)))
    ids = result["segments"].ids
    assert ids.shape == result["img"].shape[:2] == result["img_shape"]
    assert ids.shape[0] <= crop[0] and ids.shape[1] <= crop[1]
    # A pixel's value lies between those of the segments around it, away from the crop's edge.
    reach = 1 + int(2 * max(crop[0] / source[0], crop[1] / source[1]))
    brush, inner = np.ones((2 * reach + 1,) * 2, np.uint8), np.s_[reach:-reach, reach:-reach]
    values = result["img"][..., 0][inner]
    assert (20 * cv2.erode(ids, brush)[inner] <= values).all()
    assert (values <= 20 * cv2.dilate(ids, brush)[inner]).all()


def test_aimed_crops_show_a_rare_class_in_a_corner_half_the_time():
    ids, image = np.ones((300, 400), int), np.zeros((300, 400, 3), np.uint8)
    ids[-6:, :6] = 2

    def share(aim_prob, ids=ids):
        crop = transforms.ScaleJitterCrop((60, 80), (1.0, 1.0), 4, aim_prob)
        crops = (crop(dict(img=image, segments=segments(ids, [0, 1]))) for _ in range(100))
        return np.mean([one["segments"].areas()[1] > 0 for one in crops])

    np.random.seed(0)
    assert share(0) < 0.05 and 0.35 < share(1) < 0.65 and share(1, 0 * ids) == 0


@pytest.mark.parametrize("source", [(20, 30), (200, 300)])
def test_the_fused_crop_is_a_window_of_the_whole_resize(source, monkeypatch):
    image = np.random.default_rng(0).integers(0, 256, (*source, 3), np.uint8)
    ids = np.arange(source[0] * source[1]).reshape(source) % 999
    monkeypatch.setattr(np.random, "randint", lambda bound: 7)
    crop = transforms.ScaleJitterCrop((40, 60), (2.0, 2.0))
    result = crop(dict(img=image, segments=segments(ids, range(998))))
    whole = np.asarray(Image.fromarray(image).resize((120, 80), Image.Resampling.BILINEAR))
    assert np.abs(result["img"].astype(int) - whole[7:47, 7:67]).max() <= 1
    whole_ids = torch.nn.functional.interpolate(
        torch.tensor(ids[None, None] * 1.0), (80, 120), mode="nearest-exact"
    )
    np.testing.assert_array_equal(result["segments"].ids, whole_ids[0, 0, 7:47, 7:67])


@pytest.mark.parametrize(
    "shape, room, expected",
    [((6, 6), (6, 6), (6, 6)), ((4, 9), (4, 9), (4, 4)), ((3, 9), (5, 9), (5, 3))],
)
def test_a_transposed_crop_keeps_its_labels_and_fits_its_batch(shape, room, expected):
    ids = np.arange(1, 1 + np.prod(shape), dtype=np.uint8).reshape(shape)
    results = dict(img=np.dstack([ids] * 3), segments=segments(ids, [0] * ids.size))
    results.update(pad_shape=room, padding=ids % 3 == 0)
    turned = transforms.PanopticFlip(prob=0, transpose_prob=1)(results)
    found = turned["segments"].ids
    assert found.shape == turned["img_shape"] == expected and turned["pad_shape"] == room
    assert (found == turned["img"][..., 0]).all() and (turned["padding"] == (found % 3 == 0)).all()
    assert (np.diff(found, axis=0) == 1).all()


def test_a_vertical_flip_turns_the_image_and_its_labels():
    ids = np.array([[1, 0], [2, 2]], np.uint8)
    results = dict(img=np.dstack([ids] * 3), segments=segments(ids, [0, 1]))
    flipped = transforms.PanopticFlip(prob=0, vertical_prob=1)(results)
    assert flipped["img"][..., 0].tolist() == flipped["segments"].ids.tolist() == [[2, 2], [1, 0]]


def test_colour_jitter():
    red = np.full((2, 2, 3), (0, 0, 200), np.uint8)
    assert (transforms.KMaXColorJitter(prob=0)(dict(img=red))["img"] == red).all()
    halved = transforms.KMaXColorJitter(0, (0.5, 0.5), (0.5, 0.5), 0, prob=1)(dict(img=red))
    assert halved["img"][0, 0].tolist() == [50, 50, 100]
    np.random.seed(0)
    turn = transforms.KMaXColorJitter(0, (1, 1), (1, 1), 36, prob=1)
    hues = [
        cv2.cvtColor(turn(dict(img=red))["img"], cv2.COLOR_BGR2HSV)[0, 0, 0] for _ in range(300)
    ]
    degrees = (2 * np.array(hues, int) + 180) % 360 - 180
    assert (degrees.min(), degrees.max()) == (-36, 36)


def test_pasting_merges_stuff_and_leaves_uncovered_padding_at_0():
    target = dict(img=np.full((1, 3, 3), 255, np.uint8), segments=segments([[1, 2, 0]], [0, 1]))
    source = segments([[0, 0, 3], [1, 2, 3]], [0, 1, 2])
    chosen, is_thing = np.array([True, True, False]), np.array([False, True, False])
    result = paste(target, np.zeros((2, 3, 3), np.uint8), source, chosen, is_thing)
    assert result["segments"].ids.tolist() == [[1, 2, 0], [1, 4, 0]]
    assert result["segments"].semantic(9).tolist() == [[0, 1, 9], [0, 1, 9]]

    sample = transforms.PackPanopticInputs()(dict(result, pad_shape=(3, 3)))
    inputs = KMaXDataPreprocessor()(pseudo_collate([sample]))["inputs"]
    assert inputs[0, 0].tolist() == [[1, 1, 1], [-1, -1, 0], [0, 0, 0]]


def test_what_is_pasted_on_padding_is_padding_no_more():
    target = dict(img=np.zeros((1, 4, 3), np.uint8), segments=segments([[0, 0, 0, 1]], [0]))
    target["padding"] = np.array([[True, True, False, False]])
    yes = np.array([True])
    result = paste(target, target["img"], segments([[0, 1, 0, 0]], [0]), yes, yes)
    assert result["padding"].tolist() == [[True, False, False, False]]


def test_copy_paste_takes_all_things_and_halves_the_second_scale(project):
    cfg = load_config(project.config).train_dataloader.dataset
    crop = dict(type="ScaleJitterCrop", size=(64, 96), scale_range=(1.0, 1.0))
    dataset = DATASETS.build(
        dict(cfg, pipeline=[*cfg.pipeline[:2], crop, dict(type="PanopticCopyPaste")], indices=1)
    )
    own = transforms.LoadPanopticLabels()(dataset.get_data_info(0))["segments"]
    np.random.seed(0)
    result = dataset[0]["segments"]
    pasted_things = dataset.classes.is_thing[own.labels]
    assert (result.areas()[len(own) :][pasted_things] > 0).all()
    rows, columns = np.nonzero(result.ids > len(own))
    assert rows.max() < 32 and columns.max() < 48


def test_the_preprocessor_gives_rgb_between_minus_1_and_1():
    blue = torch.tensor([255, 0, 0], dtype=torch.uint8).view(3, 1, 1)
    assert KMaXDataPreprocessor()(dict(inputs=[blue]))["inputs"].flatten().tolist() == [-1, -1, 1]


def test_thinly_labelled_samples_are_redrawn_a_bounded_number_of_times(project):
    cfg, calls = load_config(project.config).train_dataloader.dataset, []
    for threshold, expected in ((0, 1), (10**6, 4)):
        dataset = DATASETS.build(dict(cfg, min_labelled_pixels=threshold, max_refetch=3))
        dataset.pipeline.transforms.append(lambda results: calls.append(1) or results)
        calls.clear()
        assert "gt_segments" in dataset[0]["data_samples"] and len(calls) == expected
