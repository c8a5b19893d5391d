"""A training loop whose randomness depends only on the seed, the process and the step."""

import random
from collections.abc import Generator, Iterator
from functools import partial
from itertools import count, islice, repeat
from typing import Any

import numpy as np
import torch
from mmengine.registry import LOOPS
from mmengine.runner import IterBasedTrainLoop, Runner
from torch.utils.data import DataLoader, Dataset

from mmkmax.engine.parcels import collate_to_parcel
from mmkmax.errors import InputError

_LOADER_OPTIONS = (
    *("num_workers", "pin_memory", "prefetch_factor", "worker_init_fn"),
    *("timeout", "multiprocessing_context"),
)


class _SeededDataset(Dataset):
    def __init__(self, dataset: Any) -> None:
        self.dataset = dataset

    def __getitem__(self, key: tuple[int, tuple[int, ...]]) -> Any:
        index, entropy = key
        state = np.random.SeedSequence(entropy).generate_state(4)
        np.random.seed(state)
        random.seed(state.tobytes())
        torch.default_generator.manual_seed(int(state[0]))
        return self.dataset[index]


class _Placeholders:
    """What MMEngine's loop iterates over, at no cost, in place of the data loader."""

    def __init__(self, loader: DataLoader) -> None:
        self.dataset, self.batch_size, self._length = loader.dataset, loader.batch_size, len(loader)
        self.num_workers = loader.num_workers

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[None]:
        return repeat(None)


@LOOPS.register_module()
class ResumableTrainLoop(IterBasedTrainLoop):
    """Trains by steps, so that a resumed run starts at once and goes on as an unbroken one would.

    MMEngine's loop instead loads and discards every batch that the run has already seen. Seeding
    each sample also makes the run the same for any number of workers.

    Args:
        runner: The runner, which builds the loop.
        dataloader: The config of the training data's loader.
        kwargs: Those of `IterBasedTrainLoop`, such as `max_iters` and `val_interval`.
    """

    def __init__(self, runner: Runner, dataloader: Any, **kwargs: Any) -> None:
        for key in ("max_iters", "val_interval"):
            if not (isinstance(value := kwargs.get(key, 1), int | float) and value >= 1):
                raise InputError(f"`train_cfg.{key}` is {value!r}, not a number of steps")
        self._loader = runner.build_dataloader(dataloader, seed=runner.seed)
        super().__init__(runner, _Placeholders(self._loader), **kwargs)
        sampler = dataloader.get("sampler") if isinstance(dataloader, dict) else None
        self._has_own_seed = isinstance(sampler, dict) and sampler.get("seed") is not None
        self._batches = self._load_batches()

    def _index_batches(self) -> Iterator[list[int]]:
        sampler = self._loader.batch_sampler.sampler
        if not self._has_own_seed:  # resuming restores the run's after the sampler is built
            sampler.seed = self.runner.seed
        for epoch in count():
            sampler.set_epoch(epoch)
            yield from self._loader.batch_sampler

    def _last_step(self) -> int | None:
        """The step at which to stop loading batches, or None to go on without end."""
        return self.max_iters

    def _load_batches(self) -> Generator[Any, None, None]:
        """Yield the run's batches. As a generator, it starts at the step that resuming has set."""
        seed, rank, loader = self.runner.seed, self.runner.rank, self._loader
        batches = islice(enumerate(self._index_batches()), self.iter, self._last_step())
        keys = (
            [(index, (seed, rank, step, slot + 1)) for slot, index in enumerate(indices)]
            for step, indices in batches
        )
        yield from DataLoader(
            _SeededDataset(loader.dataset),
            batch_sampler=keys,
            collate_fn=partial(collate_to_parcel, loader.collate_fn),
            **{name: getattr(loader, name) for name in _LOADER_OPTIONS},
        )

    def run_iter(self, data_batch: None) -> None:
        batch = next(self._batches)
        entropy = self.runner.seed, self.runner.rank, self.iter, 0
        torch.manual_seed(int(np.random.SeedSequence(entropy).generate_state(1)[0]))
        super().run_iter(batch)

    def run(self) -> Any:
        logger = self.runner.logger
        # MMEngine warns of the slow skipping that this loop does without.
        logger.addFilter(lambda record: not str(record.msg).startswith("Advance dataloader"))
        if self.iter >= self.max_iters:
            logger.info(f"All {self.max_iters} steps of `train_cfg.max_iters` are done")
        try:
            return super().run()
        finally:
            self._batches.close()  # ends the workers
