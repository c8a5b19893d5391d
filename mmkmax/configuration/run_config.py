"""The text of a run's config, for its log, its checkpoints and its copy in the work folder."""

import copy

from mmengine.config import Config

from mmkmax.configuration.source import source


class RunConfig(Config):
    """A config that writes its text itself.

    MMEngine's formatter takes minutes over a long list of classes, and its text would expand a
    class's name with `{{` in it when it is read again.
    """

    @classmethod
    def of(cls, cfg: Config | dict) -> "RunConfig":
        """A copy of a config."""
        own = copy.deepcopy(cfg if isinstance(cfg, Config) else Config(cfg))
        object.__setattr__(own, "__class__", cls)
        return own

    @property
    def pretty_text(self) -> str:
        settings = sorted(self.to_dict().items())
        return "".join(f"{key} = {source(value, 0, len(key) + 3)}\n" for key, value in settings)
