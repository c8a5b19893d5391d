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
    """Which results to make."""

    panoptic_on: bool = True
    semantic_on: bool = False
    instance_on: bool = False


class KMaXModel(BaseModel):
    """A network, and what makes results of its logits."""

    cfg: Config  # from `load_model`
    dataset_meta: Mapping[str, Any] = {}  # the classes, from whatever loads the model
    is_thing: Tensor  # (C,): which classes have instances in the results
    test_cfg: ConfigDict  # has the fields of `Wanted`
    merger: Any = None  # a panoptic model's thresholds
    runtime: NetworkFunction | None = None  # what computes `logits` in their place, if anything

    @abstractmethod
    def logits(self, batch_inputs: Tensor) -> Logits:
        """The network, in PyTorch."""

    def dense_outputs(self, batch_inputs: Tensor) -> tuple[Tensor, ...]:
        """The part of the network that another runtime computes, perhaps in low precision."""
        return self.logits(batch_inputs)

    def logits_from(self, outputs: Sequence[Tensor]) -> Logits:
        """The rest of the network, after `dense_outputs`."""
        return outputs[0], outputs[1]

    @abstractmethod
    def predict_whole(
        self,
        batch_inputs: Tensor,
        samples: Sequence[BaseDataElement],
        rescale: bool = True,
        **wanted: bool,
    ) -> list[BaseDataElement]:
        """One pass of the network over a normalised batch. `wanted` has fields of `Wanted`."""

    @abstractmethod
    def fields_of(self, result: Result, wanted: Wanted) -> dict[str, Any]:
        """The `pred_*` fields of a data sample, from a result that was put together on the host."""

    def sides(self) -> Sides:
        """Return the left and right classes, which a mirror swaps."""
        return Sides.of(self.dataset_meta)

    def replaced(self, **parts: Any) -> Self:
        """The same layers with another `runtime` or `merger`. This model stays as it is."""
        other = copy.copy(self)
        other.__dict__.update(parts)
        return other

    def _forward(self, batch_inputs: Tensor, samples: Any = None) -> Logits:
        return (self.runtime or self.logits)(batch_inputs)

    def test_step(self, data: Batch) -> list[BaseDataElement]:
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
        """For tiles or augmentation, the inputs are still a list of BGR bytes."""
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
        if plain is None and not is_composed(data["data_samples"]):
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
        """The plain predictor, which the others wrap."""
        inputs, samples = self.normalized(view.batch())
        (sample,) = self.predict_whole(inputs, samples, panoptic_on=True, semantic_on=semantic_on)
        return Result.of(sample)

    def normalized(self, data: Batch) -> tuple[Tensor, list[BaseDataElement]]:
        """Padded as the samples ask, although stock preprocessors have rules of their own."""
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
