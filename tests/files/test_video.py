from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from mmkmax.errors import InputError
from mmkmax.files.video import Video, video_writer
from tests.support import real_data

CLIPS = {
    "a.mp4": ("mpeg4", dict(movflags="faststart")),
    "index_last.mov": ("mpeg4", {}),
    "fragments.mp4": ("mpeg4", dict(movflags="frag_keyframe+empty_moov")),
    "a.mkv": ("mpeg4", {}),
    "a.avi": ("mjpeg", {}),
    "live.mkv": ("mpeg4", dict(live="1")),
    "a.wmv": ("wmv2", {}),
    "a.webm": ("libvpx", {}),
    "a.ts": ("mpeg2video", {}),
}


def clip(name, times=range(40), rotation=0):
    codec, options = CLIPS[name]
    with av.open(name, "w", container_options=options) as container:
        stream = container.add_stream(codec, 25, width=48, height=32)
        stream.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        if rotation:
            stream.set_display_rotation(rotation)
        for time in times:
            pixels = np.random.default_rng(abs(time)).integers(0, 256, (32, 48, 1), np.uint8)
            frame = av.VideoFrame.from_ndarray(pixels.repeat(3, 2), "rgb24")
            frame.pts = time
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return Path(name)


@pytest.mark.parametrize("name", CLIPS)
def test_a_whole_video_is_no_error_at_a_varying_rate(name):
    assert len([*Video(clip(name, [*range(20), *range(20, 120, 5)]))]) == 40


@pytest.mark.parametrize("name", ["vfr.mkv", "audio_longer.mkv", "odd.mp4"])
def test_the_reported_videos_have_60_frames(name):
    assert len([*Video(real_data(f"data/awkward/videos/{name}"))]) == 60


def test_a_trimmed_clip_shows_fewer_frames_than_it_holds():
    video = Video(clip("a.mp4", range(-10, 30)))  # its edit list hides those before 0
    assert (video.stated_frames, len([*video])) == (40, 30)


def test_data_after_a_videos_end_is_no_error():
    for path in map(clip, ("a.mp4", "a.avi", "a.mkv")):
        path.write_bytes(path.read_bytes() + b"a camera's own notes")
        assert len([*Video(path)]) == 40


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.97])
@pytest.mark.parametrize("name", list(CLIPS)[:-1])
def test_a_truncated_video_is_reported(name, share):
    data = clip(name).read_bytes()
    Path(name).write_bytes(data[: int(len(data) * share)])
    with pytest.raises(InputError, match=f"{name}: the video is truncated"):
        [*Video(Path(name))]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi", "a.webm"])
def test_an_unfinished_download_of_the_full_size_is_reported(name):
    data = clip(name).read_bytes()
    Path(name).write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))
    with pytest.raises(InputError, match="truncated or damaged"):
        [*Video(Path(name))]


def test_an_unknown_codec_is_unsupported_and_not_damaged():
    path = clip("a.avi", [0])
    path.write_bytes(path.read_bytes().replace(b"MJPG", b"QQQQ"))
    with pytest.raises(InputError, match=r"a\.avi: the video's codec is unsupported"):
        Video(path)


@pytest.mark.parametrize("rotation", [90, 180, -90])
def test_a_phones_video_is_turned_as_opencv_turns_it(rotation):
    (frame,) = Video(clip("a.mp4", [0], rotation))
    expected = cv2.VideoCapture("a.mp4").read()[1]
    assert frame.image.shape == expected.shape
    assert np.abs(frame.image - expected.astype(int)).mean() < 2


def still(name, pixels, pixel_format="rgb24", display=None, **codec_settings):
    """A lossless video of one frame."""
    with av.open(name, "w") as container:
        codec = "png" if name.endswith(".mov") else "ffv1"
        stream = container.add_stream(codec, 25, width=pixels.shape[1], height=pixels.shape[0])
        stream.pix_fmt = pixel_format
        for key, value in codec_settings.items():
            setattr(stream.codec_context, key, value)
        if display:
            stream.set_display_rotation(*display)
        frame = av.VideoFrame.from_ndarray(pixels, "rgb24" if pixels.itemsize == 1 else "rgb48le")
        container.mux([*stream.encode(frame), *stream.encode()])
    return first_frame(Path(name))[..., ::-1]


def first_frame(path):
    return next(iter(Video(path))).image


@pytest.mark.parametrize("is_mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
def test_each_display_matrix_turns_and_mirrors_the_frame(turns, is_mirrored):
    pixels = np.random.default_rng(0).integers(0, 256, (32, 48, 3), np.uint8)
    expected = np.rot90(pixels, turns)[:, :: -1 if is_mirrored else 1]
    np.testing.assert_array_equal(
        still("a.mov", pixels, display=(90 * turns, is_mirrored)), expected
    )


@pytest.mark.parametrize(
    ("aspect", "turn", "shape"), [("4/3", 0, (32, 64)), ("1/2", 0, (32, 24)), ("2", 90, (96, 32))]
)
def test_pixels_become_square(aspect, turn, shape):
    pixels = np.full((32, 48, 3), 99, np.uint8)
    image = still("a.mov", pixels, display=(turn,), sample_aspect_ratio=Fraction(aspect))
    np.testing.assert_array_equal(image, np.full((*shape, 3), 99))


@pytest.mark.parametrize(("transfer", "grey", "white"), [(16, 0.38, 0.58), (18, 0.38, 0.75)])
def test_hdr_is_shown_by_its_reference_levels(transfer, grey, white):
    """By BT.2408, a grey card is at 26 nits and white at 203, and these are their signals."""
    signals = np.repeat([0, grey, white, (white + 1) / 2, 1], 8)
    pixels = np.tile((65535 * signals).astype(np.uint16)[:, None], (16, 1, 3))
    levels = still("a.mkv", pixels, "gbrp16le", color_trc=transfer, color_primaries=9)[0, ::8]
    assert not np.ptp(levels, 1).any()
    assert levels[:3, 0].tolist() == pytest.approx([0, 255 * (26 / 203) ** (1 / 2.4), 250], abs=1)
    assert levels[2, 0] < levels[3, 0] <= levels[4, 0]  # highlights are not simply cut off


def test_the_reported_videos_are_shown_rightly():
    folder = real_data("data/awkward")
    plain = first_frame(folder / "videos/unmirrored.mp4")
    np.testing.assert_array_equal(first_frame(folder / "videos/mirrored.mp4"), plain[:, ::-1])
    assert first_frame(folder / "videos/wide_pixels.mp4").shape == (64, 128, 3)
    truth = cv2.imread(str(folder / "hdr_video/truth.png")).astype(int)
    for name in ("hlg.mov", "pq.mp4", "sdr.mov", "sdr_10bit.mov"):
        assert np.abs(first_frame(folder / "hdr_video" / name) - truth).mean() < 3


def test_frames_keep_their_odd_size_and_their_times():
    times = [3, 3.04, 3.5, 3.52, 5]
    with video_writer(Path("a.mp4"), Fraction(25)) as write:
        for time in times:
            write(np.full((49, 65, 3), (200, 100, 0), np.uint8), time)
    frames = [*Video(Path("a.mp4"))]
    assert [frame.seconds + 3 for frame in frames] == pytest.approx(times, abs=1e-3)
    np.testing.assert_allclose(frames[-1].image, np.full((49, 65, 3), (0, 100, 200)), atol=4)
