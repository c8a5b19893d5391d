"""A cache of converted graphs, since converting a model takes minutes."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock
from mmengine.logging import print_log
from torch import Tensor, nn

from mmkmax.files.caches import cache_folder

_SETTINGS = int, float, str, list, tuple
_PACKAGE = Path(__file__).parents[1]
_CONVERTERS = "torch", "onnx", "onnxscript", "openvino", "nncf"


def cached_graph(name: str, write: Callable[[Path], None], key: str) -> Path:
    """Return the cached file `KIND/FILE` for a key, which `write` makes if it is not there.

    Of several processes, one writes the file while the others wait.
    """
    root = cache_folder() / Path(name).parent
    path = root / key / Path(name).name
    if not path.is_file():
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(path.parent.with_suffix(".lock")):
            if not path.is_file():
                with TemporaryDirectory(dir=root) as folder:
                    unfinished = Path(folder, "graph", path.name)
                    unfinished.parent.mkdir()
                    write(unfinished)
                    unfinished.parent.replace(path.parent)
                print_log(f"Keeping the converted model in {path.parent}", "current")
    return path


def fingerprint(model: nn.Module, *others: object) -> str:
    """Hash all that a graph depends on: weights, settings, code and the converters' versions."""
    digest = hashlib.sha256()
    for part in (*_parts(model), *map(_version, _CONVERTERS), *others):
        if isinstance(part, Tensor):
            part = part.detach().numpy().tobytes()
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.hexdigest()[:24]


def _parts(model: nn.Module) -> Iterator[object]:
    yield from (*model.parameters(), *model.buffers())
    modules = [one for name, one in model.named_modules() if name != "data_preprocessor"]
    for module in modules:
        plain = (one for one in vars(module).items() if isinstance(one[1], _SETTINGS))
        yield type(module), module.extra_repr(), sorted(plain)
    # A layer may call any function of ours, or of its own package.
    homes = {inspect.getmodule(kind) for module in modules for kind in type(module).__mro__}
    files = {Path(file) for home in homes if (file := getattr(home, "__file__", None))}
    yield from (file.read_bytes() for file in sorted({*files, *_PACKAGE.rglob("*.py")}))
    packages = {home.__name__.partition(".")[0] for home in homes if home}
    yield [getattr(sys.modules[name], "__version__", None) for name in sorted(packages)]


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
