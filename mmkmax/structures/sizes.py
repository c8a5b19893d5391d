"""Sizes of images and maps. The network's strides fit sides of 32k + 1."""

Size = tuple[int, int]  # height, width
Box = tuple[slice, slice]


def nearest_side(side: float) -> int:
    return 32 * max(1, round((side - 1) / 32)) + 1


def next_side(side: int) -> int:
    return side + (1 - side) % 32
