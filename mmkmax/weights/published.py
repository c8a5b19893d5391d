"""The authors' files: where each is, which config it is for, and their figures for it."""

from dataclasses import dataclass
from typing import NamedTuple

PRETRAINED = "pretrained"  # in place of a checkpoint: the config's published one
METRICS = ("PQ", "AP", "mIoU")
TENSORFLOW_FOLDER = "https://storage.googleapis.com/gresearch/tf-deeplab/checkpoint"


class Download(NamedTuple):
    """One of the authors' files, on Google Drive or among their TensorFlow checkpoints."""

    file: str  # its name in the cache, and on a mirror
    drive_id: str | None = None

    @property
    def address(self) -> str:
        if self.drive_id:
            return f"https://drive.google.com/uc?id={self.drive_id}"
        return f"{TENSORFLOW_FOLDER}/{self.file}"


class Source(NamedTuple):
    """A project that published weights, and its terms."""

    name: str
    project: str
    terms: str


class Recipe(NamedTuple):
    name: str  # the end of its configs' names
    dataset: str


@dataclass(frozen=True)
class Published:
    """A published checkpoint, with its config and the authors' scores for it."""

    config: str
    dataset: str
    source: Source
    download: Download
    figures: dict[str, float]  # the authors', in percent, on the validation set

    @property
    def address(self) -> str:
        return self.download.address

    @property
    def terms(self) -> str:
        """The terms of use, of both the project and the dataset."""
        return f"{self.source.terms}; {self.dataset}'s own terms apply too"


PAPER = Source("paper", "https://github.com/google-research/deeplab2", "from an Apache-2.0 project")
RELEASE = Source(
    "release", "https://github.com/bytedance/kmax-deeplab", "see bytedance/kmax-deeplab"
)

COCO = Recipe("16xb4-150k_coco-1281x1281", "COCO")
CITYSCAPES = Recipe("16xb2-60k_cityscapes-1025x2049", "Cityscapes")
ADE20K_641 = Recipe("8xb8-100k_ade20k-641x641", "ADE20K")
ADE20K_1281 = Recipe("16xb4-100k_ade20k-1281x1281", "ADE20K")


def config_name(model: str, recipe: Recipe) -> str:
    """Name a shipped config. `model` is a backbone and any variant, as in `r50_1-layer`."""
    backbone, separator, variant = model.partition("_")
    return f"kmax-deeplab_{backbone}_{recipe.name}{separator}{variant}"


def _paper(model: str, recipe: Recipe, name: str, **figures: float) -> Published:
    download = Download(f"kmax_{name}.tar.gz")
    return Published(config_name(f"{model}_tf", recipe), recipe.dataset, PAPER, download, figures)


def _release(model: str, recipe: Recipe, drive_id: str, **figures: float) -> Published:
    config = config_name(model, recipe)
    return Published(config, recipe.dataset, RELEASE, Download(f"{config}.pth", drive_id), figures)


# fmt: off
_RECORDS = (
    _paper("r50", COCO, "resnet50_coco_train", PQ=53.0),
    _paper("max-s", COCO, "maxs_gelu_coco_train", PQ=56.2),
    _paper("convnext-t", COCO, "convnext_tiny_coco_train", PQ=55.3),
    _paper("convnext-s", COCO, "convnext_small_coco_train", PQ=56.3),
    _paper("convnext-b", COCO, "convnext_base_coco_train", PQ=57.2),
    _paper("convnext-l", COCO, "convnext_large_coco_train", PQ=57.9),
    _paper("convnext-l_pseudo-labels", COCO, "convnext_large_coco_train_unlabeled", PQ=58.1),
    _paper("r50", CITYSCAPES, "resnet50_cityscapes_train", PQ=64.3, AP=38.5, mIoU=79.7),
    _paper("max-s", CITYSCAPES, "maxs_gelu_cityscapes_train", PQ=66.4, AP=41.6, mIoU=82.1),
    _paper("convnext-t", CITYSCAPES, "convnext_tiny_cityscapes_train", PQ=66.3, AP=41.2, mIoU=82.6),
    _paper("convnext-s", CITYSCAPES, "convnext_small_cityscapes_train",
           PQ=67.3, AP=42.6, mIoU=83.1),
    _paper("convnext-b", CITYSCAPES, "convnext_base_cityscapes_train", PQ=68.0, AP=43.0, mIoU=83.1),
    _paper("convnext-l", CITYSCAPES, "convnext_large_cityscapes_train",
           PQ=68.4, AP=44.0, mIoU=83.5),
    _paper("r50", ADE20K_641, "resnet50_res641_ade20k_train", PQ=41.5, mIoU=45.0),
    _paper("convnext-l", ADE20K_641, "convnext_large_res641_ade20k_train", PQ=48.7, mIoU=54.8),
    _paper("r50", ADE20K_1281, "resnet50_res1281_ade20k_train", PQ=42.3, mIoU=45.3),
    _paper("convnext-l", ADE20K_1281, "convnext_large_res1281_ade20k_train", PQ=50.9, mIoU=55.2),

    _release("r50", COCO, "1YB_5dct0U7ys2KTJNjDIqXLSZneWTyr-", PQ=53.3),
    _release("convnext-t", COCO, "1KAEztHbVG3Pvi6JnrCMtRYTgSFi7zr47", PQ=55.5),
    _release("convnext-s", COCO, "1yRmGWrpUyXCL-QgAm00tRU981RhX2gG2", PQ=56.7),
    _release("convnext-b", COCO, "18fWcWxeBw7HuKU-llu0hanBwaVYd7nB4", PQ=57.2),
    _release("convnext-l", COCO, "1b6rEnKw4PNTdqSdWpmb0P9dsvN0pkOiN", PQ=57.9),
    _release("r50_release", CITYSCAPES, "1v1bsifuF21ft7wMwgjJNSJu5JBowoNta",
             PQ=63.5, AP=38.6, mIoU=79.5),
    _release("convnext-l", CITYSCAPES, "1dqY3fts8caCxjZCiHhFJKCCQMkDUWaoW",
             PQ=68.4, AP=45.1, mIoU=83.0),
    _release("r50", ADE20K_1281, "1ayqi5WyzHzVJPOr4odZ08Iz2Z7mqTEoy", PQ=42.2),
    _release("convnext-l", ADE20K_1281, "12GQff3b4tozxGV2-L4wTUBKkmd7-aW5G", PQ=50.0),
)
# fmt: on
PUBLISHED = {record.config: record for record in _RECORDS}

# Configs that only test a published model on another split.
SAME_WEIGHTS = {config_name("r50_test-dev", COCO): config_name("r50", COCO)}

# What a backbone's `init_cfg` names as `deeplab2://NAME`.
IMAGENET = {
    f"deeplab2://{name}": Download(f"{name}.tar.gz")
    for name in ("resnet50_imagenet1k", "maxs_gelu_imagenet_22k_1k_224")
}
