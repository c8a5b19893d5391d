"""Faster or smaller ways to the same numbers: backward passes, recomputation, checkpointing."""
