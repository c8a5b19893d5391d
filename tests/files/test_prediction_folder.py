"""Which files in `predict`'s folder are its own to replace."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from mmkmax.errors import InputError
from mmkmax.files.images import write_image
from mmkmax.files.names import is_video
from mmkmax.files.prediction_folder import JOURNAL, LISTING, PICTURE_KINDS, opened_folder
from mmkmax.files.video import video_writer
from tests.evaluation.support import CLASSES, strip
from tests.support import load_json

pytestmark = [
    pytest.mark.parametrize("kind", PICTURE_KINDS),
    pytest.mark.parametrize(("name", "picture"), [("a.png", "a.jpg"), ("a.avi", "a.mp4")]),
]


def draw(path, frames=2, grey=0):
    image = np.full((16, 16, 3), grey, np.uint8)
    if not is_video(path):
        return write_image(path, image)
    with video_writer(path, Fraction(5)) as write:
        for _ in range(frames):
            write(image)


def predict(name, *kinds, grey=0):
    stem = Path(name).stem
    frames = [(f"{name}#{index}", f"{stem}/{index:06}") for index in range(2)]
    with opened_folder(Path("out"), CLASSES) as folder:
        folder.check_room(Path(), [name], [stem], kinds)
        for image, mask in frames if is_video(name) else [(name, stem)]:
            folder.record(folder.write_mask(image, mask, strip("~a"), [1, 1]))
        for kind in kinds:
            path = folder.path_of(kind, stem, is_video(name))
            draw(drawn := Path(f"drawn{path.suffix}"), grey=grey)
            folder.files.write(path, drawn.read_bytes())
        folder.files.write_together({folder.path / LISTING: folder.listing()})


def as_released(with_fingerprints=False):
    Path("out", JOURNAL).unlink()
    document = load_json("out/predictions.json")
    files = document["info"].pop("files")
    if with_fingerprints:
        document["info"]["pictures"] = {name: one for name, one in files if name[-4:] != ".png"}
    Path("out/predictions.json").write_text(json.dumps(document))


def assert_spared(path, name, kind):
    before = path.read_bytes()
    with opened_folder(Path("out"), CLASSES) as folder:
        assert path not in folder.files  # so it can be an input
    predict("other.png", kind)
    with pytest.raises(InputError, match=f"{path}: results would overwrite"):
        predict(name, kind)
    assert path.read_bytes() == before


@pytest.mark.parametrize("drew_before", [False, True])
def test_a_users_file_in_a_pictures_place_is_spared(name, picture, kind, drew_before):
    predict(name, *[kind][:drew_before])
    draw(path := Path("out", kind, picture), grey=200)
    predict(name)
    assert_spared(path, name, kind)


def test_a_file_that_an_earlier_release_may_not_have_written_is_copied_first(name, picture, kind):
    predict(name)
    as_released()
    draw(path := Path("out", kind, picture), grey=200)
    before = path.read_bytes()
    predict(name, kind)
    assert [copy.read_bytes() for copy in Path("out").rglob("*.bak")] == [before]


@pytest.mark.parametrize("released", [None, "bare", "fingerprints"])
def test_our_own_picture_stays_ours_through_other_runs(name, picture, kind, released):
    predict(name, kind)
    if released:
        as_released(released == "fingerprints")
    predict(name)
    for grey in (100, 200):
        before = Path("out", kind, picture).read_bytes()
        predict(name, kind, grey=grey)
        assert Path("out", kind, picture).read_bytes() != before
