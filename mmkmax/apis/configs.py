"""Finding and reading configs."""

from mmkmax.configuration.loading import find_config, load_config

__all__ = ["find_config", "load_config"]
