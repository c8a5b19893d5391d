"""How MMEngine finds the bases of a config in other packages, as in `mmdet::folder/name.py`."""

from importlib.util import find_spec
from pathlib import Path

from mmengine.config import Config, config
from mmengine.config.utils import MODULE2PACKAGE

OWN_PREFIX = "mmkmax::"
_MODULE_OF_PACKAGE = {package: module for module, package in MODULE2PACKAGE.items()}
_upstream_base_path = Config._get_cfg_path


def config_root() -> Path:
    """The shipped configs: inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / ".mim" / "configs"
    return installed if installed.is_dir() else package.parent / "configs"


def _base_path(base: str, filename: str) -> tuple[str, str | None]:
    """MMEngine has a fixed list of packages. Our configs also keep their own scopes."""
    if base.startswith(OWN_PREFIX):
        return str(config_root() / base.removeprefix(OWN_PREFIX)), None
    return _upstream_base_path(base, filename)


def _folders(package: str) -> list[str]:
    spec = find_spec(_MODULE_OF_PACKAGE.get(package, package))
    return list(spec.submodule_search_locations or ()) if spec else []


def install() -> None:
    Config._get_cfg_path = staticmethod(_base_path)
    try:
        config.is_installed("mmengine")
    except ImportError:  # it needs `pkg_resources`, which setuptools has dropped
        config.is_installed = lambda package: bool(_folders(package))
        config.get_installed_path = lambda package: _folders(package)[0]
