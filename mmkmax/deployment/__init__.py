"""Folding, fusing, compiling and export."""
