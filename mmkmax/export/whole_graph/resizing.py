"""`ResizeToFit`, `KMaXDataPreprocessor` and `probability_tiles`, in ONNX Script.

A geometry is (3, 2): the padded, resized and original sizes.
"""

from onnxscript import DOUBLE, FLOAT, INT64, UINT8, script
from onnxscript import opset18 as op


@script()
def fitted(
    image: UINT8["height", "width", 3],
    size: INT64[2],
    least_padded: INT64[2],
    most_scale: DOUBLE,
    mean: FLOAT[3, 1, 1],
    std: FLOAT[3, 1, 1],
) -> tuple[FLOAT[1, 3, None, None], INT64[3, 2]]:
    """Resize, normalise and pad an RGB image, and return it as a batch with its geometry."""
    original = op.Shape(image, end=2)
    sides = op.Cast(original, to=DOUBLE.dtype)
    scale = op.Min(op.ReduceMin(op.Cast(size, to=DOUBLE.dtype) / sides), most_scale)
    resized = op.Max(op.Cast(op.Round(sides * scale), to=INT64.dtype), 1)
    padded = op.Max(least_padded, op.Min(size, (resized + 30) / 32 * 32 + 1))

    pixels = op.Cast(op.Unsqueeze(op.Transpose(image, perm=[2, 0, 1]), [0]), to=FLOAT.dtype)
    narrow = op.Concat([1, 3], original[:1], resized[1:], axis=0)
    pixels = op.Resize(pixels, None, None, narrow, mode="linear", antialias=1, exclude_outside=1)
    # Pillow, which shrinks for us, rounds after each axis. OpenCV, which enlarges, does so once.
    is_shrunk = op.ReduceMax(original - resized) > 0
    pixels = op.Where(is_shrunk, op.Floor(pixels + 0.5), pixels)
    whole = op.Concat([1, 3], resized, axis=0)
    pixels = op.Resize(pixels, None, None, whole, mode="linear", antialias=1, exclude_outside=1)
    pixels = (op.Floor(pixels + 0.5) - mean) / std
    batch = op.Pad(pixels, op.Concat([0, 0, 0, 0, 0, 0], padded - resized, axis=0))
    geometry = op.Reshape(op.Concat(padded, resized, original, axis=0), [3, 2])
    return batch, geometry


@script()
def _neighbours(positions: INT64, source: INT64, target: INT64) -> tuple[INT64, DOUBLE]:
    """Find two source indices and weights for each position, with aligned corners."""
    exact = op.Cast(op.Unsqueeze(positions, [-1]) * (source - 1), to=DOUBLE.dtype)
    exact = exact / op.Cast(op.Max(target - 1, 1), to=DOUBLE.dtype)
    low, weight = op.Cast(exact, to=INT64.dtype), exact - op.Floor(exact)
    indices = op.Concat(low, op.Min(low + 1, source - 1), axis=-1)
    return indices, op.Concat(1.0 - weight, weight, axis=-1)


@script()
def _filtered(maps: FLOAT, positions: INT64, sides: INT64) -> FLOAT:
    """Resample (A, source, B) at some `positions` of the original, to (A, positions, B)."""
    between, outer = _neighbours(positions, sides[1], sides[2])
    indices, inner = _neighbours(between, op.Shape(maps)[1], sides[0])
    weights = op.Reshape(op.Cast(inner * op.Unsqueeze(outer, [2]), to=FLOAT.dtype), [-1, 1, 4])
    return op.Squeeze(weights @ op.Gather(maps, op.Reshape(indices, [-1, 4]), axis=1), [2])


@script()
def band_count(geometry: INT64) -> INT64:
    """Count the bands of rows, so that each has about 2¹⁵ pixels and none is empty."""
    return op.Min(geometry[2, 0], geometry[2, 0] * geometry[2, 1] / 32768 + 1)


@script()
def band_of_masks(logits: FLOAT, geometry: INT64, band: INT64) -> FLOAT:
    """Compute the softmax over queries in one band, from (h, w, N) logits to (pixels, N)."""
    count, height, shape = band_count(geometry), geometry[2, 0], op.Shape(logits)
    rows = op.Range(band * height / count, (band + 1) * height / count, 1)
    tall = op.Reshape(logits, op.Concat([1], shape[:1], [-1], axis=0))
    tall = op.Reshape(_filtered(tall, rows, geometry[:, 0]), op.Concat([-1], shape[1:], axis=0))
    wide = _filtered(tall, op.Range(0, geometry[2, 1], 1), geometry[:, 1])
    return op.Softmax(op.Flatten(wide, axis=2), axis=1)
