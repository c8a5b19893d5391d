"""Finding and reading configs, and what a config's own file may call."""

from mmkmax.configuration.inheriting import inherit
from mmkmax.configuration.loading import find_config, load_config
from mmkmax.configuration.variables import apply_settings
from mmkmax.fitting.own_data import use_dataset

__all__ = ["apply_settings", "find_config", "inherit", "load_config", "use_dataset"]
