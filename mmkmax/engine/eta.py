"""The log's `eta`, for runs whose first steps fill caches.

MMEngine takes the mean of all steps so far, as if every later step would fill them too.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from mmengine.dist import all_gather_object
from mmengine.hooks import Hook

from mmkmax.engine.timed_loop import TimedTrainLoop
from mmkmax.files.caches import ArrayCache, Use
from mmkmax.models.backbones.guided import GuidedBackbone

_RECENT = 50  # steps


class Step(NamedTuple):
    """What one step of one process read from a cache, and how long it waited for that to fill."""

    uses: Sequence[Use]
    seconds: float


class Filling:
    """Forecasts the time that a run will still spend in filling one cache.

    Args:
        images: How many the dataset has.
    """

    def __init__(self, images: int) -> None:
        self.images = images
        self._seen: set[str] = set()
        self._recent: deque[tuple[list[Use], int, float]] = deque(maxlen=_RECENT)

    def add(self, steps: Sequence[Step]) -> None:
        """Record one step of every process. They all wait for the slowest."""
        uses = [use for step in steps for use in step.uses]
        new = {use.key for use in uses} - self._seen
        self._seen |= new
        self._recent.append((uses, len(new), max(step.seconds for step in steps)))

    @property
    def is_over(self) -> bool:
        """Whether nothing has been made for a while."""
        return len(self._recent) == _RECENT and not any(seconds for *_, seconds in self._recent)

    def seconds_left(self, steps: int) -> float:
        """It goes on at its recent pace, until all is cached or the run's `steps` are over."""
        by_step, new, seconds = zip(*self._recent)
        if not any(seconds):
            return 0
        uses = [use for some in by_step for use in some]
        total = self.images * fmean(use.variants for use in uses)
        if total * fmean(use.share for use in uses) > 1:  # the cache cannot hold them
            return steps * fmean(seconds)
        unseen = max(total - len(self._seen), 0)
        return min(steps, unseen / fmean(new)) * fmean(seconds) if any(new) else 0


def _distinct_images(dataset: Any) -> int:
    """Count a dataset's images, however often its wrappers repeat them."""
    if inner := getattr(
        dataset, "datasets", [dataset.dataset] if hasattr(dataset, "dataset") else ()
    ):
        return sum(map(_distinct_images, inner))
    return len(dataset) if hasattr(dataset, "__len__") else 0


class EtaHook(Hook):
    """Corrects the `eta` of `IterTimerHook`, after which it runs, to count filling only once."""

    def before_train(self, runner: Any) -> None:
        backbones = (one for one in runner.model.modules() if isinstance(one, GuidedBackbone))
        self._caches = [one.tokens.cache for one in backbones]
        size = _distinct_images(runner.train_dataloader.dataset)
        self._fillings = [Filling(size) for _ in range(1 + len(self._caches))]
        self._steps, self._seconds = 0, 0.0  # without filling

    def after_train_iter(
        self, runner: Any, batch_idx: int, data_batch: Any = None, outputs: Any = None
    ) -> None:
        hub, left = runner.message_hub, runner.max_iters - runner.iter - 1
        if "train/time" not in hub.log_scalars:  # the config has no timer
            return
        if isinstance(runner.train_loop, TimedTrainLoop):
            hub.update_info("eta", max(60 * runner.train_loop.minutes - runner.seconds, 0))
            return
        seconds, loading = (
            hub.get_scalar(f"train/{key}").current() for key in ("time", "data_time")
        )
        if self._fillings:
            seconds = max(seconds - self._record(data_batch, loading), 0)
        # The first step also starts workers and compiles, so it counts only until there is another.
        self._seconds = seconds + (self._seconds if self._steps > 1 else 0)
        self._steps += 1
        filling = sum(one.seconds_left(left) for one in self._fillings)
        hub.update_info("eta", left * self._seconds / max(self._steps - 1, 1) + filling)

    def _record(self, batch: Any, loading: float) -> float:
        """Note the step's uses of the caches, and return the seconds that filling added to it."""
        samples = batch.get("data_samples", ()) if isinstance(batch, dict) else ()
        images = [use for sample in samples or () for use in getattr(sample, "cache_uses", ())]
        own = [Step(images, min(_making(images), loading))]  # workers hide some of it
        own += [Step(uses, _making(uses)) for uses in map(ArrayCache.take_uses, self._caches)]
        processes = all_gather_object(own)
        for filling, steps in zip(self._fillings, zip(*processes)):
            filling.add(steps)
        if all(one.is_over for one in self._fillings):  # in every process alike
            self._fillings = []
        return max(sum(step.seconds for step in steps) for steps in processes)


def _making(uses: Iterable[Use]) -> float:
    return sum(use.seconds for use in uses)
