"""Who takes part in each task of `benchmark`. Mask2Former in float32 comes first."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

from mmkmax.deployment.openvino_runtime import openvino_precisions
from mmkmax.engine.precision import has_fast_bfloat16
from mmkmax.measuring import photograph, workloads

ByName = dict[str, Callable[[], workloads.Work]]


@dataclass
class Contenders:
    """Our model's variants and the baselines, each as a function that sets up its work."""

    config: str
    options: dict[str, Any]
    device: str
    scale: float
    compile: bool
    openvino: bool
    folder: Path  # for temporary files

    def precisions(self) -> list[str]:
        """List the precisions to time.

        Where PyTorch emulates bfloat16, it can take many minutes.
        """
        return ["fp32", "bf16"] if has_fast_bfloat16(torch.device(self.device)) else ["fp32"]

    def photograph(self) -> ByName:
        """List who goes from a JPEG file to its panoptic result."""
        baseline = partial(photograph.mask2former, self.device, self.scale, self.folder)
        ours = partial(self._ours(photograph.kmax), self.folder)
        found = self._in_each_precision(baseline)
        found["Panoptic FPN"] = partial(photograph.panoptic_fpn, *baseline.args)
        found["kMaX-DeepLab"] = ours
        for precision in self.precisions():
            found[f"no padding, {precision}"] = partial(ours, pad=False, precision=precision)
        if self.openvino and self.device == "cpu" and find_spec("openvino") and find_spec("nncf"):
            for precision in openvino_precisions():
                fastest = partial(ours, pad=False, runtime="openvino", precision=precision)
                found[f"no padding, OpenVINO, {precision}"] = fastest
        return found

    def predict(self) -> ByName:
        """List who goes from a normalised input to its panoptic result."""
        baseline, ours = self._baseline(workloads.predict), self._ours(workloads.predict)
        found = self._in_each_precision(baseline)
        found["kMaX-DeepLab"] = ours
        for compiled in (False, True) if self.compile else (False,):
            for precision in self.precisions():
                name = f"{'compiled' if compiled else 'optimised'}, {precision}"
                found[name] = partial(ours, precision=precision, compile=compiled)
        return found

    def train(self) -> ByName:
        """List who runs a training step."""
        baseline, ours = self._baseline(workloads.train), self._ours(workloads.train)
        mixes = self.device != "cpu" or "bf16" in self.precisions()  # a GPU's is float16
        found: ByName = {"Mask2Former": baseline}
        if mixes:
            found["Mask2Former, mixed precision"] = partial(baseline, amp=True)
        found["Panoptic FPN"] = fpn = self._baseline(workloads.train, workloads.PANOPTIC_FPN)
        if self.device != "cpu":
            found["Panoptic FPN, mixed precision"] = partial(fpn, amp=True)
        found["kMaX-DeepLab"] = ours
        found["checkpointed"] = self._ours(workloads.train, {"model.with_cp": True})
        if mixes:
            found["mixed precision"] = partial(ours, amp=True)
        return found

    def _in_each_precision(self, baseline: Any) -> ByName:
        found: ByName = {"Mask2Former": baseline}
        if "bf16" in self.precisions():
            found["Mask2Former, bf16"] = partial(baseline, precision="bf16")
        return found

    def _baseline(self, make: Any, config: str = workloads.MASK2FORMER) -> Any:
        return partial(make, config, {}, self.device, self.scale)

    def _ours(self, make: Any, options: dict[str, Any] | None = None) -> Any:
        return partial(make, self.config, self.options | (options or {}), self.device, self.scale)
