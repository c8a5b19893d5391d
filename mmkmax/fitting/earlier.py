"""An earlier model, from which a new config starts."""

from collections.abc import Sequence
from pathlib import Path

from mmengine.config import Config

from mmkmax.configuration.loading import load_config
from mmkmax.configuration.source import Code
from mmkmax.errors import InputError
from mmkmax.fitting import placement
from mmkmax.fitting.choices import own_queries
from mmkmax.fitting.plan import Choice
from mmkmax.inference.models import load_model
from mmkmax.structures import resolve_classes
from mmkmax.weights.checkpoints import (
    CENTERS,
    fitted_state,
    names_published,
    read_weights,
    saved_classes,
)
from mmkmax.weights.class_layers import class_changes
from mmkmax.weights.lookup import published_weights

_FATES = dict(
    kept="they keep their weights", new="they start afresh", dropped="the data lacks them"
)


class EarlierModel:
    """A checkpoint, a saved model, or "pretrained", which is not downloaded until training."""

    def __init__(self, source: str | Path, base: Config) -> None:
        self.source = str(source)
        if names_published(source):
            published = load_config(published_weights(base).config)
            self.content, self.names = {}, resolve_classes(published.model.classes).names
        else:
            self.content = read_weights(source, base)
            self.names = saved_classes(self.content)

    def location(self, config: Path) -> str:
        """Where the model is, as that config's `load_from` is to say it."""
        if self.content and Path(self.source).exists():
            return Code(placement.data_root_source(Path(self.source), config))
        return self.source

    def queries(self, cfg: Config) -> list[Choice]:
        """Keep the model's number of queries, for each of which the paper's head has a centre."""
        state = self.content.get("state_dict", self.content)
        count = max((len(state[key]) for key in state if str(key).endswith(CENTERS)), default=0)
        key, own = own_queries(cfg) or ("", count)
        return [Choice(key, count, "as the earlier model")] if count > own else []

    def notes(self, cfg: Config, names: Sequence[str]) -> list[Choice]:
        """What training will keep. Weights of another network are refused now, and not then."""
        notes = [Choice("load_from", self.source, "training starts from this model")]
        if self.content:
            model = load_model(cfg, device="cpu")
            try:
                _, _, misfit = fitted_state(model, self.content, self.source, "fine-tuning", names)
            except InputError as error:
                raise InputError(f"{error}. Give the `--base` that it was trained on") from None
            notes += [Choice("other weights", "not all kept", misfit)] if misfit else []
        if not self.names:
            raise InputError(f"{self.source}: it does not name its classes, so none can be matched")
        changes = class_changes(self.names, names).items()
        return notes + [Choice(f"{kind} classes", text, _FATES[kind]) for kind, text in changes]
