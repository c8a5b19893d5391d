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
    from mmkmax.compat import find_loader, hugging_face, mmcv_ops, telemetry

    find_loader.install()
    telemetry.skip_update_check()
    with hugging_face.deferred_transformers():
        mmcv_ops.install()
        hugging_face.skip_broken_multimodal_models()
        import mmdet.datasets
        import mmdet.models  # noqa: F401

    from mmkmax.compat import (
        hook_rules,
        mask_pasting,
        mlflow_backend,
        package_paths,
        packing,
        panoptic_api,
        plain_ops,
        safe_loading,
        workers,
    )

    package_paths.install()
    packing.install()
    safe_loading.install()
    panoptic_api.install()
    hook_rules.install()
    mask_pasting.install()
    mlflow_backend.install()
    plain_ops.install()
    workers.install()
