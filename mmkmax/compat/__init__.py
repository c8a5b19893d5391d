"""Workarounds for upstream packages. Each does nothing where it is not needed."""

from importlib.util import find_spec


def install() -> None:
    """Apply the workarounds that must be in place from import onwards."""
    missing = [name for name in ("mmengine", "mmcv", "mmdet") if find_spec(name) is None]
    if missing:
        raise ImportError(
            f"mmkmax needs {', '.join(missing)}. Install it with its `openmmlab` extra, "
            'as in: pip install ".[openmmlab]"'
        )
    from mmkmax.compat import hook_rules, mmcv_ops, package_paths, panoptic_api, safe_loading

    mmcv_ops.install()
    package_paths.install()
    safe_loading.install()
    panoptic_api.install()
    hook_rules.install()
