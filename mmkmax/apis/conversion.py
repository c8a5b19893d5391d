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
    """Convert a checkpoint of the authors' to one of ours, and write it.

    A source that does not fit the config in every weight is refused.

    Args:
        config: The model's config: a file, a shipped config's name, or a `Config`.
        source: The PyTorch release's .pth file; a TensorFlow checkpoint's prefix, folder or
            archive; or "pretrained", for a copy of the config's published weights.
        target: The file to write.
    """
    for path in (source, *checkpoint_paths(source)):
        protect_input(path, target)
    cfg = load_config(config)
    checkpoint = read_weights(source, cfg) if names_published(source) else converted(cfg, source)
    write_checkpoint(Path(target), checkpoint)
