"""What to change when a card is too small."""

from mmengine.config import Config

from mmkmax.configuration.loading import is_panoptic_kmax
from mmkmax.structures.sizes import nearest_side


def memory_advice(cfg: Config) -> str:
    """Write the message for a GPU that is out of memory.

    It lists the settings not yet in use, from the one that costs least to the one that changes
    most.

    Args:
        cfg: The config of the run that failed.
    """
    steps = []
    if "Amp" not in str(cfg.optim_wrapper.get("type")):
        steps.append("--amp, for about half the memory")
    if is_panoptic_kmax(cfg) and not cfg.model.get("with_cp"):
        steps.append("--cfg-options model.with_cp=True, for the same result in more time")
    if (batch := cfg.train_dataloader.get("batch_size", 1)) > 1:
        parts = next(count for count in range(2, batch + 1) if batch % count == 0)
        options = {"train_dataloader.batch_size": batch // parts}
        options["optim_wrapper.accumulative_counts"] = parts * cfg.optim_wrapper.get(
            "accumulative_counts", 1
        )
        if "max_iters" in cfg.train_cfg:
            options["train_cfg.max_iters"] = parts * cfg.train_cfg.max_iters
        if "warmup" in (cfg.get("param_scheduler") or ()):
            options["param_scheduler.warmup"] = parts * cfg.param_scheduler.warmup
        listed = " ".join(f"{key}={value}" for key, value in options.items())
        steps.append(f"--cfg-options {listed}, for the same batch in {parts} parts")
    if "size" in cfg:
        smaller = ",".join(str(nearest_side(0.7 * side)) for side in cfg.size)
        steps.append(f'--cfg-options "size=({smaller})", which costs accuracy')
    advice = "".join(f"\n  {step}" for step in steps)
    return f"the GPU is out of memory; docs/training.md has estimates. Try, in turn:{advice}"
