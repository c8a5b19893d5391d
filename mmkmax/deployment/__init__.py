"""Faster forms of a trained network: folded, fused, compiled, or in another runtime."""
