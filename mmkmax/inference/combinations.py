"""Every feature of prediction works with every other, but for the pairs in this table."""

from collections.abc import Mapping
from enum import Flag, auto

from mmengine.config import Config

from mmkmax.configuration.loading import is_kmax, is_semantic
from mmkmax.errors import InputError
from mmkmax.inference.input_spec import InputSpec


class Feature(Flag):
    """A property of a model or of its input, or something that is done with them."""

    # Of the model.
    STOCK = auto()
    SEMANTIC = auto()
    NO_PANOPTIC = auto()
    NO_LAYERS = auto()
    ONE_SIZE = auto()
    ONNX_FILE = auto()
    # Of its input.
    TILES = auto()
    TTA = auto()
    NO_PAD = auto()
    SIZES = auto()
    NO_FITTING = auto()
    OWN_STEPS = auto()
    # Of what is done with it.
    INFERENCER = auto()
    SPEED = auto()
    RUNTIME = auto()
    COMPILE = auto()
    CLUSTERS = auto()
    EXPORT = auto()
    WHOLE = auto()
    FIXED_WHOLE = auto()
    MERGING = auto()
    LABELLING = auto()


F = Feature
NAMES = {
    F.STOCK: "a model that is not a kMaX-DeepLab",
    F.SEMANTIC: "a semantic model",
    F.NO_PANOPTIC: "`panoptic_on=False`",
    F.NO_LAYERS: "a `SeededHead` or a `PixelClassHead`",
    F.ONE_SIZE: "a graph with attention in windows, as Swin's",
    F.ONNX_FILE: "an exported .onnx file",
    F.TILES: "tiles",
    F.TTA: "`--tta`",
    F.NO_PAD: "`--no-pad`",
    F.SIZES: "inputs of several sizes",
    F.NO_FITTING: "a test pipeline without `ResizeToFit`",
    F.OWN_STEPS: "other test steps, sliding windows or BGR input",
    F.INFERENCER: "`predict` or the inferencer",
    F.SPEED: "the speed options",
    F.RUNTIME: "`--runtime openvino` or `onnx`",
    F.COMPILE: "`--compile`",
    F.CLUSTERS: "`--show-clusters`",
    F.EXPORT: "`export`",
    F.WHOLE: "`export --whole`",
    F.FIXED_WHOLE: "`export --whole --size`",
    F.MERGING: "`fit-thresholds`",
    F.LABELLING: "`pseudo-label`",
}
# Any feature of a row's first column is refused with any of its second.
REFUSED = [
    (F.CLUSTERS, F.RUNTIME | F.COMPILE | F.ONNX_FILE, "a graph leaves out the layers' outputs"),
    (F.CLUSTERS, F.NO_LAYERS, "it draws k-means layers, and this model's head has none"),
    (F.CLUSTERS, F.TTA, "each view has clusters of its own"),
    (F.COMPILE, F.RUNTIME, "that runtime compiles for itself"),
    (F.EXPORT, F.TTA, "a graph holds one view; give `--tta` to `predict`, with the graph"),
    (F.FIXED_WHOLE, F.TILES, "it gets tiles before they are resized, so drop `--size`"),
    (F.WHOLE | F.ONNX_FILE, F.OWN_STEPS, "only resizing and normalising are exported"),
    (F.SPEED | F.EXPORT, F.ONNX_FILE, "it has no layers left to change"),
    (F.ONE_SIZE, F.SIZES, "it takes one size, so drop `--no-pad` and the scales of `--tta`"),
    (F.TTA | F.NO_PAD, F.NO_FITTING, "the option is a setting of that step"),
    (F.MERGING | F.LABELLING, F.SEMANTIC, "it has no segments, and so no thresholds"),
    (F.LABELLING, F.STOCK, "it needs the scores that a kMaX-DeepLab gives its segments"),
    (
        F.TILES | F.TTA | F.NO_PAD | F.SPEED | F.EXPORT | F.INFERENCER,
        F.STOCK,
        "use the tools of its own package",
    ),
]


def features_of(cfg: Config) -> Feature:
    """Read the features that a config states."""
    spec, is_ours = InputSpec.of(cfg), is_kmax(cfg)
    panoptic_on = (cfg.model.get("test_cfg") or {}).get("panoptic_on", True)
    facts = {
        F.STOCK: not is_ours,
        F.SEMANTIC: is_semantic(cfg),
        F.NO_PANOPTIC: is_ours and not panoptic_on,  # a stock model's instances are laid out
        F.ONNX_FILE: str(cfg.filename).endswith(".onnx"),
        F.TILES: spec.is_tiled,
        F.TTA: spec.tta is not None,
        F.SIZES: spec.only_size is None,
        F.NO_FITTING: spec.size is None,
        F.OWN_STEPS: not spec.is_complete,
    }
    return held(facts)


def held(facts: Mapping[Feature, object]) -> Feature:
    """Join the features whose values are true."""
    return Feature(sum(feature.value for feature, holds in facts.items() if holds))


def check_combination(features: Feature, source: object = None) -> None:
    """Refuse features that do not go together. `source` is the config's file, if there is one."""
    for one, other, reason in REFUSED:
        if (own := features & one) and (others := features & other):
            names = (NAMES[next(iter(side))] for side in (own, others))
            fault = "{} cannot be used with {}: {}".format(*names, reason)
            raise InputError(f"{source}: {fault}" if source else fault)
