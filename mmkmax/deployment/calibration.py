"""The images that set the ranges of an int8 model."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mmengine.dataset import pseudo_collate
from torch import Tensor

from mmkmax.configuration.loading import dataset_configs
from mmkmax.configuration.pipelines import ArrayPipeline
from mmkmax.errors import InputError
from mmkmax.files.images import read_image
from mmkmax.files.names import list_images
from mmkmax.models.tiling import tile_batch
from mmkmax.structures.spacing import spaced_indices
from mmkmax.structures.tiles import tiles_of

Images = str | Path | Sequence[str | Path]

_MOST_IMAGES = 32
_MOST_TILES = 4  # of each


def calibration_files(model: Any, source: Images | None) -> list[Path]:
    """Evenly spaced among those of `source`, or of the training set."""
    if not hasattr(model, "cfg"):
        raise InputError("int8 needs a model from `load_model`, for its config's test pipeline")
    if source is None:
        source = _training_folder(model.cfg)
    files: list[Path] = []
    for path in map(Path, [source] if isinstance(source, str | Path) else source):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder to calibrate on")
        files += [path / name for name in list_images(path)] if path.is_dir() else [path]
    if not files:
        raise InputError("`calibration` names no image")
    return [files[index] for index in spaced_indices(len(files), _MOST_IMAGES)]


def _training_folder(cfg: Any) -> Path:
    loader = cfg.get("train_dataloader")
    dataset = dataset_configs(loader.dataset)[0] if loader else {}
    images = dataset.get("data_prefix", {}).get("img")
    folder = Path(dataset.get("data_root") or "", images or "")
    if images is None or not folder.is_dir():
        raise InputError(
            f"{cfg.filename}: int8 is calibrated on its training images, which are not there. "
            "Name a folder of images like yours with `--calibration`"
        )
    return folder


def network_inputs(model: Any, files: Sequence[Path]) -> Iterator[Tensor]:
    """What the network sees of them: each (1, 3, H, W)."""
    pipeline = ArrayPipeline(model.cfg)
    for file in files:
        item = pipeline(read_image(file, pipeline.exif, pipeline.value_range)[..., ::-1].copy())
        if "tiling" in item["data_samples"]:
            (size, overlap), shape = item["data_samples"].tiling, item["inputs"].shape[1:]
            tiles = tiles_of(shape, shape, size, overlap)
            for index in spaced_indices(len(tiles), _MOST_TILES):
                yield tile_batch(model, item["inputs"], tiles[index], size)["inputs"]
        else:
            yield model.data_preprocessor(pseudo_collate([item]))["inputs"]
