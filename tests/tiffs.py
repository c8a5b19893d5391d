"""Writing TIFF files with GDAL, for tests."""

import warnings

import numpy as np
import rasterio


def write_with_gdal(path, samples, palette=None, overviews=None, valid=None, **options):
    bands = np.moveaxis(np.atleast_3d(samples), 2, 0)
    options = dict(zip(("count", "height", "width"), bands.shape), driver="GTiff") | options
    if palette is not None:
        options["photometric"] = "palette"
    with (
        warnings.catch_warnings(action="ignore"),  # that it is on no map
        rasterio.open(path, "w", dtype=bands.dtype, **options) as file,
    ):
        file.write(bands)
        if palette is not None:
            file.write_colormap(1, dict(enumerate(map(tuple, palette.tolist()))))
        if valid is not None:
            file.write_mask(valid)
        if overviews:
            file.build_overviews(overviews)
