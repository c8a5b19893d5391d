"""The whole check of a GPU: `python -m benchmarks.on_gpu --out FILE`."""
