"""With the labels painted into the image, a transform that leaves them behind is plain to see."""

import random

import mmseg.datasets.transforms  # noqa: F401
import numpy as np
import pytest
import torch
from mmdet.structures import DetDataSample
from mmengine.registry import TRANSFORMS
from scipy.ndimage import maximum_filter, minimum_filter

from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.datasets.transforms import stock
from mmkmax.errors import InputError
from mmkmax.files.images import write_image
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.models.task_modules import Targets
from mmkmax.structures import ClassList
from tests.support import named_classes, segments

# 300 cells. Red is full wherever there is an image, and the other two spell the id.
IDS = np.kron(np.arange(1, 301).reshape(15, 20), np.ones((10, 10), int))
LOAD = [dict(type="LoadImageFromFile", _scope_="mmkmax"), dict(type="LoadPanopticLabels")]
ALWAYS = dict(prob=1.0, level=5)
SETTINGS = {
    "Resize": dict(scale=(300, 170)),
    "FixScaleResize": dict(scale=(300, 300), keep_ratio=True),
    "FixShapeResize": dict(width=260, height=260, keep_ratio=True),
    "RandomChoiceResize": dict(scales=[(300, 170)]),
    "RandomResize": dict(scale=(300, 170), ratio_range=(0.9, 1.4)),
    "ResizeShortestEdge": dict(scale=200, max_size=400),
    "ResizeToMultiple": dict(size_divisor=64),
    "CenterCrop": dict(crop_size=(120, 170), auto_pad=True),
    "Expand": dict(prob=1.0, ratio_range=(1.5, 2)),
    "Pad": dict(size=(230, 170)),
    "RandomCrop": dict(crop_size=(70, 90)),
    "RandomCutOut": dict(prob=1.0, n_holes=2, cutout_shape=(30, 30), seg_fill_in=255),
    "RandomErasing": dict(n_patches=2, ratio=0.2),
    "RandomFlip": dict(prob=1.0, direction=["horizontal", "vertical", "diagonal"]),
    "RandomRotFlip": dict(rotate_prob=0.0, flip_prob=1.0),
    "RandomRotate": dict(prob=1.0, degree=(20, 40)),
    **dict.fromkeys(["Rotate", "ShearX", "ShearY", "TranslateX", "TranslateY"], ALWAYS),
    "CutOut": dict(n_holes=1, cutout_shape=(5, 5)),
    "RandomGrayscale": dict(prob=1.0, keep_channels=True),
}
REGISTERED = {
    f"{registry.scope}.{name}": kind
    for registry in (TRANSFORMS, TRANSFORMS.children["mmdet"], TRANSFORMS.children["mmseg"])
    for name, kind in registry.module_dict.items()
    if kind.__module__.partition(".")[0] in stock._UPSTREAM and not name.startswith("Load")
}


def named(names):
    return [key for key in REGISTERED if key.partition(".")[2] in names]


def step(key):
    return dict(SETTINGS.get(key.partition(".")[2], {}), type=key)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("painted")
    paint = np.stack([0 * IDS + 255, IDS // 20 * 16, IDS % 20 * 12], 2).astype(np.uint8)
    write_image(folder / "a.png", paint)
    classes = ClassList.from_entries(named_classes("cell", things=["cell"]), "")
    writer = PanopticWriter(folder / "labels.json", classes)
    writer.write_json([writer.write_mask(1, "a.png", "a", segments(IDS, [0] * 300))])

    def build(*steps, load=LOAD, **settings):
        return KMaXPanopticDataset(
            data_prefix=dict(img=folder, seg=writer.mask_folder),
            ann_file=str(writer.json_path),
            pipeline=[*load, *steps, dict(type="PackPanopticInputs")],
            serialize_data=False,
            **settings,
        )

    return build


def assert_aligned(sample):
    """Away from edges, where the image is blended and the labels are not."""
    blue, green, red = sample["inputs"].numpy().astype(int)
    painted = np.where(red == 255, green // 16 * 20 + blue // 12, 0)
    ids = sample["data_samples"].gt_segments.ids.numpy()
    inside = maximum_filter(ids, 5) == minimum_filter(ids, 5)
    inside[:2] = inside[-2:] = inside[:, :2] = inside[:, -2:] = False
    assert inside.mean() > 0.1 and (painted[inside] == ids[inside]).all()
    assert sample["data_samples"].img_shape == ids.shape
    return ids


@pytest.mark.parametrize("key", named(stock._RESIZES | stock._MOVES))
def test_a_geometric_transform_carries_the_labels(dataset, key):
    own, moved = dataset(step(key)), []
    for seed in range(3):
        np.random.seed(seed), random.seed(seed)
        moved.append(not np.array_equal(assert_aligned(own[0]), IDS))
    assert any(moved)


@pytest.mark.parametrize("key", named(stock._COLORS - {"Corrupt"}))  # it needs another package
def test_a_change_of_colours_leaves_the_labels_and_our_steps_can_follow_it(dataset, key):
    ours = (
        dict(type="KMaXColorJitter", prob=1.0),
        dict(type="ScaleJitterCrop", size=IDS.shape, scale_range=(1, 1)),
    )
    sample = dataset(step(key), *ours)[0]
    assert sample["inputs"].dtype == torch.uint8
    assert (sample["data_samples"].gt_segments.ids.numpy() == IDS).all()


def test_every_other_registered_transform_is_refused_by_name():
    known = stock._RESIZES | stock._MOVES | stock._COLORS | stock._WRAPPERS
    others = [kind for kind in REGISTERED.values() if kind.__name__ not in known]
    assert {"Mosaic", "MixUp", "RandomAffine", "Albu"} <= {kind.__name__ for kind in others}
    for kind in others:
        with pytest.raises(InputError, match=f"`{kind.__name__}`"):
            stock._adapted(object.__new__(kind), has_labels=True, test_mode=False)


@pytest.mark.parametrize(
    "wrapper",
    [
        lambda steps: dict(type="RandomApply", transforms=steps, prob=1.0),
        lambda steps: dict(type="RandomChoice", transforms=[steps]),
        lambda steps: dict(type="RandomOrder", transforms=steps),
        lambda steps: dict(type="AutoAugment", policies=[steps]),
        lambda steps: dict(type="RandAugment", aug_space=[[one] for one in steps], aug_num=2),
    ],
)
def test_steps_inside_wrappers(dataset, wrapper):
    ids = assert_aligned(
        dataset(wrapper([step("mmdet.Rotate"), dict(type="PanopticFlip", prob=1)]))[0]
    )
    assert (ids == 0).any() and ids.max() > 255
    with pytest.raises(InputError, match="`RandomAffine`"):
        dataset(wrapper([dict(type="RandomAffine"), step("mmdet.Rotate")]))


def test_a_step_in_the_wrong_place_is_refused(dataset):
    with pytest.raises(InputError, match="before `LoadPanopticLabels`"):
        dataset(step("mmdet.RandomFlip"), LOAD[1], load=LOAD[:1])
    with pytest.raises(InputError, match="in testing, only a resize"):
        dataset(step("mmdet.Pad"), test_mode=True)
    sample = dataset(step("mmdet.Resize"), test_mode=True)[0]
    assert sample["data_samples"].gt_segments.ids.shape == IDS.shape != sample["inputs"].shape[1:]


def test_copy_pastes_padding_moves_with_the_image(dataset):
    def cut_corner(results):
        results["img"][:50, :50] = 0
        return results | dict(padding=results["img"][..., 2] == 0)

    for later in (step("mmdet.RandomFlip"), dict(type="PanopticFlip", prob=1)):
        own = dataset(later)
        own.pipeline.transforms.insert(2, cut_corner)
        sample = own[0]
        assert torch.equal(sample["data_samples"].padding, sample["inputs"][2] == 0)


def test_labels_of_the_wrong_size_are_never_cropped_or_padded(dataset):
    with pytest.raises(InputError, match="must keep three channels and move the labels"):
        dataset(lambda results: results | dict(img=results["img"][:50]))[0]
    with pytest.raises(InputError, match="values at 0 to 255"):
        dataset(lambda results: results | dict(img=results["img"] / 255))[0]
    for size in ((100, 100), (200, 300)):
        sample = DetDataSample(metainfo=dict(img_shape=size))
        sample.gt_segments = segments(IDS, [0] * 300).pack()
        with pytest.raises(InputError, match=r"the labels are \(150, 200\)"):
            Targets.from_samples([sample], size, torch.ones(1))
