"""OpenMMLab imports `transformers` wherever it is installed, for models that we never build.

That takes seconds, and with a recent release it ends in a crash inside MMPreTrain's BLIP.
Only OpenMMLab's view of the package changes here; everyone else imports it as usual.
"""

import builtins
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from packaging.version import Version

# These only call what they import, so a stand-in serves them until then.
_CALLERS = {
    "mmengine.optim.optimizer.builder",
    "mmdet.datasets.transforms.text_transformers",
    "mmdet.models.dense_heads.atss_vlfusion_head",
    "mmdet.models.language_models.bert",
}
# This loads all of BERT, misses a function that 4.56 moved, and then does without.
_GLIP_LAYERS = "mmdet.models.utils.vlfuse_helper"


class _OnFirstUse:
    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def __wrapped__(self) -> Any:  # the name by which `inspect.signature` finds it
        return getattr(import_module("transformers"), self._name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.__wrapped__(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)


def _transformers_is_at_least(release: str) -> bool:
    try:
        return Version(version("transformers")).release >= Version(release).release
    except PackageNotFoundError:
        return False


@contextmanager
def deferred_transformers() -> Iterator[None]:
    """Make OpenMMLab's modules that are imported in the block load `transformers` on first use."""
    real_import = builtins.__import__

    def deferring_import(
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> Any:
        importer = (globals or {}).get("__name__") if name == "transformers" else None
        if importer == _GLIP_LAYERS:
            raise ImportError("GLIP's layers need transformers<4.56")
        if importer in _CALLERS and fromlist:
            return SimpleNamespace(**{one: _OnFirstUse(one) for one in fromlist})
        return real_import(name, globals, locals, fromlist, level)

    if _transformers_is_at_least("4.56"):
        with patch.object(builtins, "__import__", deferring_import):
            yield
    else:
        yield


@contextmanager
def quiet_loading() -> Iterator[None]:
    """Keep `transformers` from listing the weights that a model leaves out on purpose."""
    logging = import_module("transformers").logging
    level = logging.get_verbosity()
    logging.set_verbosity_error()
    try:
        yield
    finally:
        logging.set_verbosity(level)


def skip_broken_multimodal_models() -> None:
    """Have MMPreTrain leave out its multimodal models where `transformers` is too new for them."""
    if find_spec("mmpretrain") and _transformers_is_at_least("4.56"):
        import mmpretrain
        from mmpretrain.utils import dependency

        is_fork = Version(mmpretrain.__version__) >= Version("1.3")  # it kept up until 5
        if not is_fork or _transformers_is_at_least("5"):
            dependency.WITH_MULTIMODAL = False
