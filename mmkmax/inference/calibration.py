"""The images that set the ranges of an int8 model."""

from collections.abc import Sequence
from pathlib import Path

from mmengine.config import Config
from torch import Tensor

from mmkmax.configuration.parts import dataset_configs
from mmkmax.errors import InputError
from mmkmax.files.names import list_images
from mmkmax.inference.input_spec import InputSpec
from mmkmax.models import KMaXModel
from mmkmax.predictors import View
from mmkmax.predictors.tiling import tile_views
from mmkmax.structures.spacing import spaced_indices

Images = str | Path | Sequence[str | Path]

_MOST_IMAGES = 32
_MOST_TILES = 4  # of each


def calibration_files(model: KMaXModel, source: Images | None) -> list[Path]:
    """Choose evenly spaced images among those of `source`, or of the training set."""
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


def _training_folder(cfg: Config) -> Path:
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


def network_inputs(model: KMaXModel, files: Sequence[Path]) -> list[Tensor]:
    """Prepare images as the network sees them, each (1, 3, H, W): of a tiled one, a few tiles."""
    inputs = []
    for file in files:
        spec = InputSpec.of(model.cfg)
        item = spec.pipeline(spec.read(file))
        views = [View.of(item["inputs"], item["data_samples"])]
        if spec.is_tiled:
            views = [view for _, view in tile_views(views[0], views[0].padded, spec.overlap)]
        for index in spaced_indices(len(views), _MOST_TILES):
            inputs.append(model.normalized(views[index].batch())[0])
    return inputs
