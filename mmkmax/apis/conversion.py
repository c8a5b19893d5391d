"""From a checkpoint of the authors' to one of ours."""

from pathlib import Path

from mmengine.config import Config

from mmkmax.configuration.loading import load_config
from mmkmax.files.checkpoints import write_checkpoint
from mmkmax.files.writing import protect_input
from mmkmax.weights.checkpoints import names_published, read_weights
from mmkmax.weights.conversion import converted
from mmkmax.weights.tensorflow import checkpoint_paths


def convert_checkpoint(config: str | Path | Config, source: str | Path, target: str | Path) -> None:
    """Write a checkpoint for `config`, or refuse a source that does not fit it in every weight.

    Args:
        source: The PyTorch release's .pth file; a TensorFlow checkpoint's prefix, folder or
            archive; or "pretrained", for a copy of the config's published weights.
    """
    for path in (source, *checkpoint_paths(source)):
        protect_input(path, target)
    cfg = load_config(config)
    checkpoint = read_weights(source, cfg) if names_published(source) else converted(cfg, source)
    write_checkpoint(Path(target), checkpoint)
