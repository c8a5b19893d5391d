"""MMEngine's `MLflowVisBackend` passes on names and a folder that MLflow refuses."""

import os
import re
from functools import wraps
from pathlib import Path
from typing import Any

from mmengine.visualization import MLflowVisBackend

_PICTURE_SUFFIXES = ".png", ".jpg", ".jpeg"


def install() -> None:
    """Patch the backend to give MLflow names and a folder that it accepts."""
    backend = MLflowVisBackend
    start, add_image, add_scalars = backend._init_env, backend.add_image, backend.add_scalars

    @wraps(start)
    def _init_env(self: Any) -> None:
        if self._tracking_uri is None:  # MMEngine then keeps the run in the work folder
            os.environ.setdefault("MLFLOW_ALLOW_FILE_STORE", "true")
        start(self)

    @wraps(add_image)
    def with_suffix(self: Any, name: str, image: Any, step: int = 0, **kwargs: Any) -> None:
        """Add the step and a suffix to an image's name, from which MLflow takes the format."""
        if Path(name).suffix.lower() not in _PICTURE_SUFFIXES:
            name = f"{name}_{step}.png"
        add_image(self, name, image, step, **kwargs)

    @wraps(add_scalars)
    def with_plain_names(self: Any, scalar_dict: dict[str, Any], *args: Any, **named: Any) -> None:
        """Replace the characters that MLflow refuses, which a class's name may bring."""
        renamed = {re.sub(r"[^\w.:/ -]", "_", name): value for name, value in scalar_dict.items()}
        add_scalars(self, renamed, *args, **named)

    backend._init_env, backend.add_image = _init_env, with_suffix
    backend.add_scalars = with_plain_names
