"""From images to named segments."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count
from os import PathLike
from pathlib import Path
from pickle import PicklingError
from typing import Any, ClassVar

import cv2
import numpy as np
import torch
from mmengine.config import Config
from mmengine.dataset import pseudo_collate
from mmengine.infer import BaseInferencer

from mmkmax.compat.devices import chosen_device
from mmkmax.configuration.class_names import classes_of_model
from mmkmax.configuration.loading import shipped_configs
from mmkmax.errors import InputError, warn_once
from mmkmax.files.background import read_ahead
from mmkmax.files.images import write_image
from mmkmax.files.names import is_video, list_images, output_stems
from mmkmax.files.writing import protect_input
from mmkmax.inference.calibration import Images
from mmkmax.inference.combinations import Feature, check_combination, features_of
from mmkmax.inference.input_spec import TTA, Input, InputSpec
from mmkmax.inference.models import load_model, model_config
from mmkmax.inference.optimization import optimized_if_asked
from mmkmax.inference.options import apply_input_options
from mmkmax.inference.prediction import InferenceResults, Prediction
from mmkmax.models import KMaXModel
from mmkmax.models.base import Batch, Wanted
from mmkmax.predictors import Predictor, Result
from mmkmax.saved_model.config import blaming_settings, saved_weights
from mmkmax.structures import Segments
from mmkmax.visualization.visualizer import draw_prediction

_IMPORTED_IN = os.getpid()


class KMaXInferencer(BaseInferencer):
    """Segments images with a trained model, and names the segments.

    Call it on a path, a folder, a file's bytes, a PIL image, an array of BGR bytes, or a list of
    them. Give an RGB array as `rgb[..., ::-1]` or as `Image.fromarray(rgb)`.

    The result has `predictions` and `visualization`, each with an entry per image. A prediction
    has `img_path`; `segments`, each with `id`, `name`, `label`, `is_thing`, `score` and `area`;
    and `segment_ids`, a map of those ids in which 0 is void. Pictures need `return_vis` or
    `out_dir`. A semantic model gives one segment for each class. Several threads may call it.
    The result and each prediction show themselves in a notebook, and have `to_json`.

    Args:
        model: A config, by path or name, or a saved model or an exported graph, which need no
            `weights`. A config stored in a checkpoint is code, and is never run.
        weights: A checkpoint, or "pretrained" for the config's published one.
        device: Such as "cpu" or "cuda:1"; by default a GPU, if there is one that works.
        show_progress: Show a progress bar over the images.
        precision, compile, runtime, calibration: As for `optimize_for_inference`.
        optimize: By default an optimised copy does the work, until you first use `model`. From then
            on `model` does it, so every change that you make counts. True makes `model` the
            optimised copy, as each of the options above does. False makes no copy.
        pad: False pads only to the next sides of 32k + 1, and not to the config's size.
        tta: Test-time augmentation: True, or a dict with its `scales` and `flips`.
    """

    visualize_kwargs: ClassVar[set[str]] = {"return_vis", "out_dir", "show"}
    _model: KMaXModel
    _worker: KMaXModel  # the model, or its optimised copy

    def __init__(
        self,
        model: str | Path | Config,
        weights: str | Path | None = None,
        device: str | None = None,
        show_progress: bool = False,
        *,
        precision: str = "fp32",
        compile: bool = False,
        optimize: bool | None = None,
        runtime: str = "torch",
        calibration: Images | None = None,
        pad: bool = True,
        tta: TTA = False,
    ) -> None:
        cfg = model_config(model)
        check_combination(Feature.INFERENCER | features_of(cfg), cfg.filename)
        apply_input_options(cfg, pad, tta)
        super().__init__(cfg, weights, chosen_device(device, runtime), "mmdet", show_progress)
        if weights is None and not saved_weights(cfg) and not self._model.runtime:
            warnings.warn("`weights` is None, so the model is untrained", stacklevel=2)
        self._array_numbers = count()  # they name the pictures of inputs that have no path
        options = precision, compile, runtime, calibration
        self.model = optimized_if_asked(self._model, optimize, *options)
        if optimize is None:
            self._worker = optimized_if_asked(self._model, True, "fp32", False)

    def __call__(self, inputs: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        sources = self._inputs_to_list(inputs)
        result = super().__call__(sources, *args, **kwargs)
        predictions = result["predictions"] if isinstance(result, InferenceResults) else ()
        for source, one in zip(sources, predictions):
            if isinstance(one, Prediction):
                one._read = self._reader(source)
        return result

    def _reader(self, source: Input) -> Callable[[], np.ndarray]:
        """Make a function that gives an input in RGB, even if the caller reuses its memory."""
        if isinstance(source, str | PathLike):
            return partial(self.input.reading.read, Path(source).absolute())
        if isinstance(source, bytes):
            return partial(self.input.reading.read, "the encoded bytes", data=source)
        return partial(np.flip, self.input.read(source).copy(), -1)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the optimised copy and the pipeline, which unpickling makes again."""
        if self._model.runtime is not None:
            raise PicklingError(
                "this inferencer has only an optimised model or a graph, which is bound to its "
                "process. Make one in each worker, as in a pool's `initializer`, or leave out "
                "`optimize`, `precision`, `compile` and `runtime`"
            )
        made = dict(_worker=self._worker is not self._model, pipeline=None, input=None)
        return vars(self) | made | dict(_array_numbers=next(self._array_numbers))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if os.getpid() != _IMPORTED_IN:  # a forked process hangs on its parent's threads
            torch.set_num_threads(1)
        self.__dict__.update(state, _array_numbers=count(state["_array_numbers"]))
        self.pipeline: Callable[..., Any] = self._init_pipeline(self.cfg)
        self._worker = optimized_if_asked(self._model, state["_worker"], "fp32", False)

    @property
    def model(self) -> KMaXModel:
        """The PyTorch model. Once it is used, it does the work in place of any optimised copy."""
        self._worker = self._model  # a copy could not follow whatever is done to it
        return self._model

    @model.setter
    def model(self, model: KMaXModel) -> None:
        self._model = self._worker = model

    @staticmethod
    def list_models(scope: str | None = None, patterns: str = ".*") -> list[str]:
        """List the shipped configs whose names match the regular expression `patterns`.

        `mmkmax models` lists those with published weights.
        """
        if scope not in (None, "mmkmax"):
            return BaseInferencer.list_models(scope, patterns)
        names = [name for name in shipped_configs() if re.match(patterns, name)]
        return [name for name in names if name.startswith("kmax")]

    def _init_model(self, cfg: Config, weights: str | None, device: str = "cpu") -> KMaXModel:
        model = load_model(cfg, weights, device)
        self.classes = classes_of_model(model)
        model.test_cfg.update(Wanted()._asdict())
        return model

    def preprocess(self, inputs: Any, batch_size: int = 1, **kwargs: Any) -> Iterator[Any]:
        """Yield the inputs in batches, which another thread reads ahead."""
        return read_ahead(super().preprocess(inputs, batch_size, **kwargs))

    @torch.no_grad()
    def forward(self, inputs: dict[str, Any], **kwargs: Any) -> list[Any]:
        """Run the model on a batch, and return its data samples."""
        return self._worker.test_step(inputs)

    @torch.no_grad()
    def predict_results(self, batch: Batch, plain: Predictor | None = None) -> list[Result]:
        """Run the model on a batch as `forward` does, and return each image's `Result`."""
        if plain is None and type(self).forward is not KMaXInferencer.forward:  # a subclass's own
            return [Result.of(sample) for sample in self.forward(batch)]
        return self._worker.predict_results(batch, plain)

    def _init_pipeline(self, cfg: Config) -> Callable[[Input], dict[str, Any]]:
        with blaming_settings(cfg.filename if saved_weights(cfg) else None):
            self.input = InputSpec.of(cfg)
            pipeline = self.input.pipeline
        return lambda one: pipeline(self.read(one), _path(one))

    def _init_collate(self, cfg: Config) -> Callable[..., Any]:
        return pseudo_collate  # MMEngine's look-up gives the same, with a warning

    def _init_visualizer(self, cfg: Config) -> None:
        return None

    def _inputs_to_list(self, inputs: Input | Sequence[Input]) -> list[Input]:
        if isinstance(inputs, list | tuple):
            return [one for group in inputs for one in self._inputs_to_list(group)]
        if isinstance(inputs, str | Path) and Path(inputs).is_dir():
            return [Path(inputs, name) for name in list_images(Path(inputs))]
        return [inputs]  # type: ignore[list-item]

    def read(self, source: Input) -> np.ndarray:
        """Read an input as (H, W, 3) BGR bytes, masked where it has no data."""
        if isinstance(source, str | PathLike) and is_video(source):
            raise InputError(f"{source}: use `mmkmax predict` for a video, or pass its frames")
        return self.input.read(source)

    def visualize(
        self,
        inputs: list[Input],
        preds: list[Any],
        show: bool = False,
        return_vis: bool = False,
        out_dir: str | Path | None = None,
    ) -> list[np.ndarray]:
        """Draw each result over its image, in RGB.

        Args:
            inputs, preds: The images as they were given, and their data samples.
            show: Show each picture in a window, until a key is pressed.
            return_vis: Return the pictures.
            out_dir: Write them in this folder's `vis`, named after the inputs.
        """
        pictures = []
        if show or return_vis or out_dir:
            names = [Path(_path(one) or f"{next(self._array_numbers):08}").name for one in inputs]
            for source, sample, stem in zip(inputs, preds, output_stems(names)):
                picture = draw_prediction(self.read(source)[..., ::-1], sample, self.classes)
                if out_dir:
                    target = Path(out_dir, "vis", f"{stem}.jpg")
                    protect_input(_path(source) or "", target)
                    if target.exists():
                        warn_once(target, "an earlier picture of this name is replaced")
                    write_image(target, picture)
                if show:
                    cv2.imshow("mmkmax", picture[..., ::-1])
                    cv2.waitKey()
                if return_vis:
                    pictures.append(picture)
        return pictures

    def postprocess(
        self, preds: list[Any], visualization: list[np.ndarray], return_datasample: bool = False
    ) -> dict[str, Any]:
        """Put the call's result together, with named segments unless data samples are asked for."""
        predictions = preds if return_datasample else [self._describe(one) for one in preds]
        return InferenceResults(predictions=predictions, visualization=visualization)

    def segments_of(self, sample: Any) -> Segments:
        """Decode a data sample's segments, in the order of its `pred_segments_info`."""
        return Result.of(sample).segments(len(self.classes))

    def _describe(self, sample: Any) -> dict[str, Any]:
        result = Result.of(sample)
        segments = result.segments(len(self.classes))
        columns = segments.labels.tolist(), result.scores.tolist(), result.areas.tolist()
        named = []
        for number, (label, score, area) in enumerate(zip(*columns), 1):
            name, is_thing = self.classes[label][:2]
            named.append(
                dict(id=number, name=name, label=label, is_thing=is_thing, score=score, area=area)
            )
        prediction = Prediction(img_path=sample.img_path, segment_ids=segments.ids, segments=named)
        prediction._classes = self.classes
        return prediction


def _path(source: Input) -> str | None:
    return str(source) if isinstance(source, str | PathLike) else None
