"""From a video's decoded frame to the picture that a player shows on an ordinary screen."""

from fractions import Fraction
from functools import cache
from typing import Any

import cv2
import numpy as np

_PQ, _HLG = 16, 18  # transfer functions, as H.273 numbers them
_BT709, _DISPLAY_P3 = 1, 12  # and primaries
# From linear RGB in other primaries to BT.709's.
_FROM_BT2020 = [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
_FROM_OTHERS = {
    _BT709: np.eye(3).tolist(),
    _DISPLAY_P3: [[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]],
}
_LUMINANCE = 0.2627, 0.6780, 0.0593  # of BT.2020's red, green and blue
_WHITE = 203  # in nits, the reference white of HDR by BT.2408
_KNEE = 0.9  # of white; brighter light is compressed into what is left


def shown(frame: Any, stream: Any) -> np.ndarray:
    """Convert a PyAV frame to BGR bytes with square pixels, turned and mirrored as it says."""
    codec = stream.codec_context
    if codec.color_trc in (_PQ, _HLG):
        image = _tone_mapped(frame.to_ndarray(format="rgb48le"), codec)
    else:
        image = frame.to_ndarray(format="bgr24")
    if (width := shown_width(frame.width, stream.sample_aspect_ratio)) != frame.width:
        method = cv2.INTER_AREA if width < frame.width else cv2.INTER_LINEAR
        image = cv2.resize(image, (width, frame.height), interpolation=method)
    return np.ascontiguousarray(_oriented(image, frame))


def shown_width(width: int, pixel_aspect: Fraction | None) -> int:
    """How many square pixels span a row of pixels that are this much wider than high."""
    return max(1, round(width * (pixel_aspect or 1)))


def _oriented(image: np.ndarray, frame: Any) -> np.ndarray:
    """Apply the frame's display matrix, which takes (x, y) to (a x + c y, b x + d y)."""
    from av.sidedata.sidedata import SideDataContainer

    # `frame.side_data` would tie the frame into a cycle, and keep its memory until a collection.
    matrix = SideDataContainer(frame).get("DISPLAYMATRIX")  # type: ignore[call-arg]
    if matrix is None:
        return image
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    if abs(b) > abs(a):
        image, a, d = image.swapaxes(0, 1), c, b
    return image[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1]


@cache
def _light(transfer: int) -> np.ndarray:
    """The linear light of each 16-bit signal, by BT.2100: nits for PQ, and 0 to 1 for HLG."""
    signal = np.linspace(0, 1, 2**16)
    if transfer == _HLG:
        bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        return np.where(signal <= 0.5, signal**2 / 3, bright).astype(np.float32)
    root = signal ** (32 / 2523)
    ratio = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
    return (10000 * ratio ** (8192 / 1305)).astype(np.float32)


def _tone_mapped(signal: np.ndarray, codec: Any) -> np.ndarray:
    """Convert 16-bit HDR RGB to BGR bytes, so that its reference white is an ordinary white."""
    light = _light(codec.color_trc).take(signal)
    if codec.color_trc == _HLG:  # as a screen of 1,000 nits shows it
        light *= 1000 * cv2.transform(light, np.array([_LUMINANCE]))[..., None] ** 0.2
    to_bgr = np.array(_FROM_OTHERS.get(codec.color_primaries, _FROM_BT2020))[::-1] / _WHITE
    light = np.maximum(cv2.transform(light, to_bgr), 0)
    peak = np.maximum.reduce(cv2.split(light)).clip(_KNEE)  # one factor for all keeps the hue
    excess, room = peak - _KNEE, 1 - _KNEE
    light *= ((_KNEE + room * excess / (excess + room)) / peak)[..., None]
    return cv2.convertScaleAbs(light ** (1 / 2.4), alpha=255)
