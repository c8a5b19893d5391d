"""`MaskWiseMerger`, and a semantic model's segments, in ONNX Script."""

from onnxscript import BOOL, DOUBLE, FLOAT, INT32, INT64, script
from onnxscript import opset18 as op

from mmkmax.export.whole_graph.resizing import band_count, band_of_masks


@script()
def _sums(values: DOUBLE, groups: INT64, count: INT64) -> DOUBLE:
    zeros = op.CastLike(op.ConstantOfShape(count), values)
    values, groups = op.Reshape(values, [-1]), op.Reshape(groups, [-1])
    return op.ScatterElements(zeros, groups, values, reduction="add")


@script()
def _claims(logits: FLOAT, geometry: INT64, threshold: FLOAT) -> tuple[INT32, DOUBLE, DOUBLE]:
    """Find the queries over the threshold at each pixel, or -1, and each one's area and mass."""
    count = op.Shape(logits, start=2)
    depth = op.Min(count, op.Cast(1.0 / threshold, to=INT64.dtype))
    bands = op.SequenceEmpty(dtype=INT32.dtype)
    areas = op.Cast(op.ConstantOfShape(count), to=DOUBLE.dtype)
    masses = op.Identity(areas)
    for band in range(band_count(geometry)):
        masks, queries = op.TopK(band_of_masks(logits, geometry, band), depth)
        is_claimed = masks > threshold
        claimed = op.Cast(is_claimed, to=DOUBLE.dtype)
        areas = areas + _sums(claimed, queries, count)
        masses = masses + _sums(claimed * op.Cast(masks, to=DOUBLE.dtype), queries, count)
        numbers = op.Cast(op.Where(is_claimed, queries, -1), to=INT32.dtype)
        bands = op.SequenceInsert(bands, op.Transpose(numbers))
    return op.ConcatFromSequence(bands, axis=1), areas, masses


@script()
def _owners(claims: INT32, order: INT64, turns: INT64, needed: DOUBLE) -> tuple[INT32, DOUBLE]:
    """Let the queries take their pixels in turn.

    Returns each pixel's turn, counted from 1, and the area that each turn took.
    """
    owners = op.Cast(op.ConstantOfShape(op.Shape(claims, start=1)), to=INT32.dtype)
    areas = needed * 0.0
    for turn in range(turns):
        query = op.Gather(order, turn)
        is_own = op.Cast(claims == op.Cast(query, to=INT32.dtype), to=INT32.dtype)
        free = op.Where(owners == 0, op.ReduceMax(is_own, [0], keepdims=0), 0)
        area = op.Cast(op.ReduceSum(free), to=DOUBLE.dtype)
        is_accepted = area > op.Gather(needed, query)
        owners = owners + free * op.Cast(op.Where(is_accepted, turn + 1, 0), to=INT32.dtype)
        taken = area * op.Cast(is_accepted, to=DOUBLE.dtype)
        areas = op.ScatterElements(areas, op.Unsqueeze(turn, [0]), taken)
    return owners, areas


@script()
def panoptic(
    class_logits: FLOAT[1, None, None],
    mask_logits: FLOAT[1, None, None, None],
    geometry: INT64[3, 2],
    is_thing: BOOL[None],
    thing_threshold: FLOAT,
    stuff_threshold: FLOAT,
    pixel_threshold: FLOAT,
    overlap_threshold: DOUBLE,
    class_exponent: FLOAT,
    mask_exponent: FLOAT,
    min_thing_area: DOUBLE,
    min_stuff_area: DOUBLE,
) -> tuple[INT32["height", "width"], INT64["segments"], FLOAT["segments"], INT64["segments"]]:
    """Merge the logits into a map of segment ids, with each segment's label, score and area."""
    classes = op.Softmax(class_logits[0], axis=1)[:, :-1]
    scores, labels = op.ReduceMax(classes, [1], keepdims=0), op.ArgMax(classes, axis=1, keepdims=0)
    logits = op.Transpose(mask_logits[0], perm=[1, 2, 0])
    claims, claimed, masses = _claims(logits, geometry, pixel_threshold)

    thresholds = op.Where(op.Gather(is_thing, labels), thing_threshold, stuff_threshold)
    is_candidate = op.And(scores > thresholds, claimed > 0.0)
    means = op.Cast(masses / op.Max(claimed, 1.0), to=FLOAT.dtype)
    ranks = op.Where(is_candidate, scores**class_exponent * means**mask_exponent, -1.0)
    _, order = op.TopK(ranks, op.Shape(ranks))
    turns = op.ReduceSum(op.Cast(is_candidate, to=INT64.dtype), keepdims=0)
    owners, areas = _owners(claims, order, turns, overlap_threshold * claimed)

    # Stuff has the instance number 0, so that one class merges into one segment.
    labels, scores = op.Gather(labels, order), op.Where(areas > 0.0, op.Gather(scores, order), 0.0)
    things = op.Cast(op.Gather(is_thing, labels), to=INT64.dtype)
    instances = things * op.CumSum(op.Where(areas > 0.0, things, 0), 0)
    values, firsts, segment, _counts = op.Unique(labels + op.Shape(is_thing) * instances)
    labels, areas = op.Gather(labels, firsts), _sums(areas, segment, op.Shape(values))
    scores = op.ScatterElements(op.Gather(scores, firsts), segment, scores, reduction="max")

    pixels = op.Cast(op.ReduceProd(geometry, [1], keepdims=0), to=DOUBLE.dtype)
    limits = op.Where(op.Gather(is_thing, labels), min_thing_area, min_stuff_area)
    is_kept = areas >= op.Max(limits * (pixels[2] / pixels[1]), 1.0)
    numbers = op.Where(is_kept, op.CumSum(op.Cast(is_kept, to=INT64.dtype), 0), 0)
    of_turn = op.Cast(op.Concat([0], op.Gather(numbers, segment), axis=0), to=INT32.dtype)
    return (
        op.Reshape(op.Gather(of_turn, owners), geometry[2]),
        op.Compress(labels, is_kept),
        op.Compress(scores, is_kept),
        op.Compress(op.Cast(areas, to=INT64.dtype), is_kept),
    )


@script()
def _class_segments(
    labels: INT64, scores: FLOAT, geometry: INT64
) -> tuple[INT32, INT64, FLOAT, INT64]:
    """Make one segment of each class, from each pixel's label and score."""
    present, _, segment, areas = op.Unique(labels)
    masses = _sums(op.Cast(scores, to=DOUBLE.dtype), segment, op.Shape(present))
    means = op.Cast(masses / op.Cast(areas, to=DOUBLE.dtype), to=FLOAT.dtype)
    return op.Reshape(op.Cast(segment + 1, to=INT32.dtype), geometry[2]), present, means, areas


@script()
def by_pixel(
    class_logits: FLOAT[1, None, None],
    mask_logits: FLOAT[1, None, None, None],
    geometry: INT64[3, 2],
    class_queries: BOOL,
    top_query: BOOL,
) -> tuple[INT32["height", "width"], INT64["segments"], FLOAT["segments"], INT64["segments"]]:
    """Give each pixel its semantic class, in the form that `panoptic` gives."""
    classes = op.Softmax(class_logits[0], axis=1)[:, :-1]
    logits = op.Transpose(mask_logits[0], perm=[1, 2, 0])
    if class_queries:
        count = op.Shape(classes, start=1)
        classes = op.EyeLike(op.ConstantOfShape(op.Concat(count, count, axis=0)))
        logits = op.Slice(logits, -count, op.Shape(logits, start=2), [2])
    labels, scores = op.SequenceEmpty(dtype=INT64.dtype), op.SequenceEmpty()
    for band in range(band_count(geometry)):
        masks = band_of_masks(logits, geometry, band)
        sums = masks @ classes
        if top_query:
            own = op.Gather(op.ArgMax(classes, axis=1, keepdims=0), op.ArgMax(masks, axis=1))
        else:
            own = op.ArgMax(sums, axis=1)
        labels = op.SequenceInsert(labels, own)
        scores = op.SequenceInsert(scores, op.GatherElements(sums, own, axis=1))
    ids, present, means, areas = _class_segments(
        op.ConcatFromSequence(labels, axis=0), op.ConcatFromSequence(scores, axis=0), geometry
    )
    return ids, present, means, areas


@script()
def semantic(
    class_logits: FLOAT[1, None, None],
    mask_logits: FLOAT[1, None, None, None],
    geometry: INT64[3, 2],
) -> tuple[INT32["height", "width"], INT64["segments"], FLOAT["segments"], INT64["segments"]]:
    """Make one segment of each class, in the form that `panoptic` gives.

    Like MMSegmentation, it resizes the classes' probabilities, and not the masks' logits.
    """
    classes = op.Softmax(class_logits[0], axis=1)[:, :-1]
    logits = op.Transpose(mask_logits[0], perm=[1, 2, 0])
    cropped, bands = op.Gather(geometry, [0, 1, 1]), op.SequenceEmpty()
    for band in range(band_count(cropped)):
        bands = op.SequenceInsert(bands, band_of_masks(logits, cropped, band) @ classes)
    maps = op.Transpose(op.ConcatFromSequence(bands, axis=0))
    maps = op.Reshape(maps, op.Concat([1, -1], geometry[1], axis=0))
    shape = op.Concat(op.Shape(maps, end=2), geometry[2], axis=0)
    maps = op.Resize(maps, None, None, shape, mode="linear")

    ids, labels, scores, areas = _class_segments(
        op.ArgMax(maps, axis=1), op.ReduceMax(maps, [1]), geometry
    )
    return ids, labels, scores, areas
