"""Training images, decoded once, and kept shrunk if they are large."""

import os
import pickle
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from mmdet.registry import DATASETS
from PIL import Image, ImageOps
from torch.utils.data import DataLoader

from mmkmax.datasets.scenes import write_scenes
from mmkmax.engine.parcels import collate_to_parcel
from mmkmax.errors import InputError
from mmkmax.structures.contexts import Context


@pytest.fixture
def dataset(tmp_path, monkeypatch):
    monkeypatch.setattr("mmkmax.datasets.transforms.shrinking._LARGE", 100_000)
    labels, images, masks = write_scenes(tmp_path, "scenes", 2, 0, (400, 600))

    def build(crop=(), **others):
        steps = [dict(type="LoadImageFromFile", _scope_="mmkmax"), dict(type="LoadPanopticLabels")]
        steps += [dict(crop, type="ScaleJitterCrop", size=(97, 129), scale_range=(0.8, 1.2))]
        steps += [dict(type="PanopticCopyPaste"), dict(type="PackPanopticInputs")]
        files = dict(ann_file=str(labels), data_prefix=dict(img=images, seg=masks))
        return DATASETS.build(dict(type="KMaXPanopticDataset", pipeline=steps, **files, **others))

    return build


@pytest.fixture
def small(dataset, monkeypatch):
    monkeypatch.setattr("mmkmax.datasets.transforms.shrinking._LARGE", 1e6)
    return dataset


def drawn(dataset, seed=0):
    np.random.seed(seed)
    packed = dataset[0]
    segments = packed["data_samples"].gt_segments
    labels = torch.cat([torch.tensor([-1]), segments.labels])[segments.ids.long()]
    return packed["inputs"].float(), labels


def kept():
    return [*Path("torch/hub/mmkmax/images").glob("*")]


def test_a_sample_is_nearly_that_of_the_whole_photograph_and_needs_no_decoding(dataset):
    plain, shrunk = dataset(dict(cache_gb=0)), dataset()
    first = [drawn(shrunk, seed) for seed in range(4)]
    for seed, (image, labels) in enumerate(first):
        expected_image, expected_labels = drawn(plain, seed)
        assert (image - expected_image).abs().mean() < 1
        assert (labels == expected_labels).float().mean() > 0.98
    with patch("mmkmax.files.images.open_with_pillow", side_effect=AssertionError):
        assert all(map(torch.equal, drawn(shrunk), first[0]))
    assert len(kept()) == 2 and all(path.stat().st_size < 140_000 for path in kept())


def test_at_its_own_size_nothing_changes(dataset):
    plain, cached = dataset(dict(zoom="native", cache_gb=0)), dataset(dict(zoom="native"))
    for _ in range(2):
        assert all(map(torch.equal, drawn(cached), drawn(plain)))
    assert kept()


def test_an_edited_file_or_setting_is_read_again(dataset, tmp_path):
    before = drawn(dataset())[0]
    for path in (tmp_path / "scenes_images").iterdir():
        ImageOps.invert(Image.open(path)).save(path)
    assert (drawn(dataset())[0] + before - 255).abs().median() <= 1
    count = len(kept())
    drawn(dataset(stuff=["ball"]))
    assert len(kept()) > count


def test_a_set_far_larger_than_the_cache_is_not_written_to_it(dataset):
    drawn(dataset(dict(cache_gb=1e-4)))
    assert not kept()


@pytest.mark.parametrize("zoom", [1, 2])
def test_a_small_image_gives_the_same_samples_and_contexts(small, zoom):
    crop = dict(zoom=zoom, with_context=True, aim_prob=1)
    plain, cached = small(crop | dict(cache_gb=0)), small(crop)
    for _ in range(2):
        assert all(map(torch.equal, drawn(cached), drawn(plain)))
        digests = []
        for one in (plain, cached):
            np.random.seed(0)
            digests.append([context.digest() for context in one[0]["data_samples"].contexts])
        assert digests[0] == digests[1] and kept()


def test_a_sample_tells_which_of_its_images_were_decoded(small):
    data = small(indices=1)
    own, pasted = data[0]["data_samples"].cache_uses
    assert own.key == pasted.key and own.seconds > 0 == pasted.seconds


def test_a_small_image_is_kept_only_with_room_to_spare(small, monkeypatch):
    drawn(small(dict(cache_gb=4e-3)))  # the set needs 2.4 MB
    monkeypatch.setattr("mmkmax.datasets.transforms.shrinking._SPARE_BYTES", 1e18)
    drawn(small())
    assert not kept()


def test_the_cache_hides_no_doubt_and_no_fault(small, tmp_path):
    data, doubts = small(), []
    info = data.get_data_info(0) | dict(dataset=data, stated_shape=(9, 9))
    load = data.pipeline.transforms[0]
    for _ in range(2):
        load(info | dict(on_doubt=lambda *doubt: doubts.append(doubt)))
    assert len(doubts) == 2 and doubts[0] == doubts[1] and len(kept()) == 1
    mask = Path(info["mask_path"])
    facts = mask.stat()
    mask.write_bytes(bytes(facts.st_size))
    os.utime(mask, ns=(facts.st_atime_ns, facts.st_mtime_ns))
    with pytest.raises(InputError, match=mask.name):
        load(info)
    mask.unlink()
    with pytest.raises(InputError, match="no such file"):
        data[0]


def test_a_context_leaves_a_worker_small_and_is_still_the_same_picture():
    context = Context(np.random.randint(0, 256, (300, 400, 3), np.uint8), (60, 80), (1,))
    sent = pickle.loads(pickle.dumps(context))
    assert sent.pixels.shape == (60, 80, 3) and sent.digest() == context.digest()
    assert np.array_equal(sent.resized(), context.resized()) and sent.mirrors == (1,)


def test_a_batch_arrives_from_a_worker_as_it_was():
    tensors = [torch.rand(4, 5, 3).permute(2, 0, 1), torch.ones(3).bfloat16(), torch.zeros(0)]
    sample = dict(tensors=[*tensors, torch.tensor(True)], array=np.arange(9)[::2], path="a")
    collate = partial(collate_to_parcel, list)
    ((found,),) = DataLoader([sample], num_workers=1, collate_fn=collate)
    assert found.pop("path") == sample.pop("path")
    torch.testing.assert_close(found, sample, rtol=0, atol=0)
