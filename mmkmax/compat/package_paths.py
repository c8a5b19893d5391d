"""MMEngine resolves `mmdet::` config bases with `pkg_resources`, which setuptools has dropped."""

from importlib.util import find_spec

from mmengine.config import config
from mmengine.config.utils import MODULE2PACKAGE

_MODULE_OF_PACKAGE = {package: module for module, package in MODULE2PACKAGE.items()}


def _folders(package: str) -> list[str]:
    spec = find_spec(_MODULE_OF_PACKAGE.get(package, package))
    return list(spec.submodule_search_locations or ()) if spec else []


def install() -> None:
    try:
        config.is_installed("mmengine")
    except ImportError:
        config.is_installed = lambda package: bool(_folders(package))
        config.get_installed_path = lambda package: _folders(package)[0]
