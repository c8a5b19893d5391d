"""MMEngine picks Apple's MPS where it can, but MPS lacks float64 and some operators we need."""

from mmengine.device import utils


def prefer_cpu_to_mps() -> None:
    """This affects the whole process, so only commands call it."""
    if utils.DEVICE == "mps":
        utils.DEVICE = "cpu"
