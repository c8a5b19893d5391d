"""The time and memory of a tiled prediction on one large image."""

import argparse
import time

import numpy as np

from mmkmax.apis import KMaXInferencer, load_config
from mmkmax.datasets.scenes import draw_scene
from mmkmax.measuring.cost import peak_memory

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", help="such as the demo's")
    parser.add_argument("checkpoint")
    parser.add_argument("--side", type=int, default=10_000)
    parser.add_argument("--tile", type=int, default=513)
    args = parser.parse_args()
    options = {"size": (args.tile,) * 2, "test_dataloader.dataset.pipeline.1.zoom": "native"}
    inferencer = KMaXInferencer(load_config(args.config, options), args.checkpoint, optimize=True)
    scene = draw_scene(np.random.default_rng(0), (500, 500))[0][..., ::-1]
    image = np.tile(scene, (args.side // 500, args.side // 500, 1))
    before, start = peak_memory(), time.perf_counter()
    (result,) = inferencer(image)["predictions"]
    print(
        f"{image.size / 3e6:.0f} megapixels, {len(result['segments']):,} segments: "
        f"{time.perf_counter() - start:.0f} s, {(peak_memory() - before) / 1e6:.0f} MB added"
    )
