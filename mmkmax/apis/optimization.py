"""A faster copy of a model, for inference only."""

from mmkmax.deployment.optimization import optimize_for_inference

__all__ = ["optimize_for_inference"]
