"""The options that change how a config's model takes its images."""

from mmengine.config import Config

from mmkmax.configuration.pipelines import trained_flips
from mmkmax.inference.combinations import Feature, check_combination, features_of
from mmkmax.inference.input_spec import TTA, InputSpec, change_resizing
from mmkmax.predictors import Augmentation


def apply_input_options(cfg: Config, pad: bool = True, tta: TTA = False) -> None:
    """Change how a config takes its images, in place, and refuse what does not go together.

    Args:
        pad: False pads only to the next sides of 32k + 1, and not to the config's size.
        tta: Test-time augmentation: True, or a dict with its `scales` and `flips`.
    """
    asked = Feature(0)
    if not pad:
        change_resizing(cfg, pad=False)
        asked |= Feature.NO_PAD
    if tta is not False and tta is not None:
        given = {} if tta is True else tta
        Augmentation.of(given)
        # A model with `flips` of its own averages over those mirror images already.
        flips = [one for one in trained_flips(cfg) if one not in cfg.model.get("flips", ())]
        own = InputSpec.of(cfg).tta
        settings = vars(own) if own else dict(flips=flips)
        change_resizing(cfg, tta={**settings, **given})
        asked |= Feature.TTA
    if asked and cfg.get("env_cfg"):  # cuDNN would search its algorithms again for each new size
        cfg.env_cfg.cudnn_benchmark = False
    check_combination(asked | features_of(cfg), cfg.filename)
