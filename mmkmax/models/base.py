"""What the panoptic and the semantic model share: the one way from an image to a result."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import torch.nn.functional as F
from mmdet.structures import DetDataSample
from mmengine.config import Config, ConfigDict
from mmengine.model import BaseModel
from mmengine.structures import BaseDataElement
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.predictors import Predictor, Result, View, is_composed, predictor_for
from mmkmax.structures.sides import Sides

Logits = tuple[Tensor, Tensor]  # of classes, (B, N, C + 1), and of masks, (B, N, h, w)
NetworkFunction = Callable[[Tensor], Logits]  # from a normalised batch, (B, 3, H, W)
Batch = dict[str, Any]  # `inputs` and `data_samples`


class Wanted(NamedTuple):
    """Which of the three results a model is to make."""

    panoptic_on: bool = True
    semantic_on: bool = False
    instance_on: bool = False


class KMaXModel(BaseModel):
    """The base of our models: a network, and the steps that turn its logits into results.

    Args:
        data_preprocessor, init_cfg: As for MMEngine's `BaseModel`.
    """

    cfg: Config  # from `load_model`
    dataset_meta: Mapping[str, Any] = {}  # the classes, from whatever loads the model
    is_thing: Tensor  # (C,): which classes have instances in the results
    test_cfg: ConfigDict  # has the fields of `Wanted`
    merger: Any = None  # a panoptic model's thresholds
    runtime: NetworkFunction | None = None  # what computes `logits` in their place, if anything

    @abstractmethod
    def logits(self, batch_inputs: Tensor) -> Logits:
        """Compute the class and mask logits of a normalised batch, in PyTorch."""

    def dense_outputs(self, batch_inputs: Tensor) -> tuple[Tensor, ...]:
        """Run the part of the network that another runtime may compute, in any precision."""
        return self.logits(batch_inputs)

    def logits_from(self, outputs: Sequence[Tensor]) -> Logits:
        """Run the rest of the network, on the outputs of `dense_outputs`."""
        return outputs[0], outputs[1]

    @abstractmethod
    def predict_whole(
        self,
        batch_inputs: Tensor,
        samples: Sequence[BaseDataElement],
        rescale: bool = True,
        **wanted: bool,
    ) -> list[BaseDataElement]:
        """Run the network once on a normalised batch, and put the results into the samples.

        `wanted` has fields of `Wanted`. Without `rescale`, results keep the resized image's size.
        """

    @abstractmethod
    def fields_of(self, result: Result, wanted: Wanted) -> dict[str, Any]:
        """Make a data sample's `pred_*` fields of a result that was put together on the host."""

    def sides(self) -> Sides:
        """Return the left and right classes, which a mirror swaps."""
        return Sides.of(self.dataset_meta)

    def replaced(self, **parts: Any) -> Self:
        """Return a model with the same layers and other `parts`, such as `runtime` or `merger`."""
        other = copy.copy(self)
        other.__dict__.update(parts)
        return other

    def _forward(self, batch_inputs: Tensor, samples: Any = None) -> Logits:
        return (self.runtime or self.logits)(batch_inputs)

    def test_step(self, data: Batch) -> list[BaseDataElement]:
        """Predict on a batch from the test pipeline, and return its samples with the results."""
        if is_composed(data.get("data_samples")):  # each view is normalised in its turn
            return self(list(data["inputs"]), data["data_samples"], mode="predict")
        return self(*self.normalized(data), mode="predict")

    def val_step(self, data: Batch) -> list[BaseDataElement]:
        return self.test_step(data)

    def predict(
        self,
        batch_inputs: Tensor | Sequence[Tensor],
        samples: Sequence[BaseDataElement] | None = None,
        rescale: bool = True,
    ) -> list[BaseDataElement]:
        """Put the results that `test_cfg` asks for into the samples, and return those.

        Args:
            batch_inputs: A normalised batch. For tiles or augmentation, a list of BGR bytes.
            samples: One for each image, with its sizes; by default, new ones.
            rescale: Give the results at the images' original sizes.
        """
        samples = samples or [DetDataSample() for _ in batch_inputs]
        wanted = Wanted(*(self.test_cfg[key] for key in Wanted._fields))
        if isinstance(batch_inputs, Tensor):
            if is_composed(samples):
                raise InputError("tiles and augmentation need the images' bytes; use `test_step`")
            return self.predict_whole(batch_inputs, samples, rescale, **wanted._asdict())
        plain = partial(self.predict_view, semantic_on=wanted.semantic_on)
        for pixels, sample in zip(batch_inputs, samples):
            sample.set_data(self.fields_of(self._composed(plain, pixels, sample, rescale), wanted))
        return list(samples)

    def predict_results(self, data: Batch, plain: Predictor | None = None) -> list[Result]:
        """Predict as `test_step` does, but give each image's `Result` and not a data sample.

        Args:
            data: A batch from the test pipeline. `test_cfg.panoptic_on` must be set.
            plain: The predictor of a single view, in place of `predict_view`.
        """
        methods = type(self).predict, type(self).test_step  # a user's subclass may have its own
        is_ours = all(method.__module__.startswith("mmkmax.") for method in methods)
        if plain is None and not (is_ours and is_composed(data["data_samples"])):
            return [Result.of(sample) for sample in self.test_step(data)]
        images = zip(data["inputs"], data["data_samples"])
        return [self._composed(plain or self.predict_view, *image) for image in images]

    def _composed(
        self, plain: Predictor, pixels: Tensor, sample: BaseDataElement, rescale: bool = True
    ) -> Result:
        """Run `plain` on one image, with the tiles and augmentation that its sample asks for."""
        predictor = predictor_for(sample, plain, self.is_thing.cpu().numpy(), self.sides())
        return predictor(View.of(pixels, sample, rescale))

    def predict_view(self, view: View, semantic_on: bool = False) -> Result:
        """Predict on one view in one pass. This is the plain predictor, which the others wrap."""
        inputs, samples = self.normalized(view.batch())
        (sample,) = self.predict_whole(inputs, samples, panoptic_on=True, semantic_on=semantic_on)
        return Result.of(sample)

    def normalized(self, data: Batch) -> tuple[Tensor, list[BaseDataElement]]:
        """Return a batch's normalised inputs, and its samples.

        The inputs are padded as the samples ask, although stock preprocessors have rules of their
        own.
        """
        shapes = [image.shape[1:] for image in data["inputs"]]
        asked = [one.pad_shape[:2] for one in data.get("data_samples") or () if "pad_shape" in one]
        data = self.data_preprocessor(data, False)
        inputs, samples = data["inputs"], data["data_samples"]
        if asked:
            size = height, width = tuple(map(max, zip(*shapes, *asked)))
            if inputs.shape[2:] != size:
                inputs = F.pad(inputs, (0, width - inputs.shape[3], 0, height - inputs.shape[2]))
            for sample, (rows, columns) in zip(samples, shapes):
                padding = 0, width - columns, 0, height - rows
                sample.set_metainfo(dict(pad_shape=size, img_padding_size=padding))
        return inputs, samples
