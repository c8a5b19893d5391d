import errno
from pathlib import Path

import pytest
import torch

from mmkmax.files.checkpoints import write_checkpoint
from mmkmax.files.writing import replacing, write_csv, write_json
from tests.full_disk import files_limited_to

WRITERS = dict(
    json=lambda path: write_json(path, [0] * 9999),
    csv=lambda path: write_csv(path, [[0] * 9999]),
    checkpoint=lambda path: write_checkpoint(path, dict(weight=torch.zeros(99999))),
)


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_names_the_users_file_and_leaves_it_whole(name):
    Path(name).write_text("old")
    with pytest.raises(OSError) as caught, files_limited_to(5000):
        WRITERS[name](Path(name))
    assert (caught.value.filename, caught.value.errno) == (name, errno.EFBIG)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_an_error_keeps_its_words_and_another_files_name():
    with pytest.raises(OSError) as caught, replacing(Path("out")):
        raise OSError("9 requested and 0 written")
    assert (caught.value.filename, caught.value.strerror) == ("out", "9 requested and 0 written")
    with pytest.raises(OSError) as caught, replacing(Path("out")):
        Path("input").read_text()
    assert caught.value.filename == "input"
