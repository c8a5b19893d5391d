import numpy as np
import pytest
from PIL import Image
from pillow_heif import register_heif_opener

from mmkmax.apis import load_config
from mmkmax.errors import InputError
from mmkmax.files.images import read_image
from mmkmax.files.names import list_images
from mmkmax.inference.input_spec import InputSpec
from tests.support import SMALL

PIXELS = np.kron([[[250, 0, 0], [0, 0, 250]]], np.ones((64, 64, 1))).astype(np.uint8)


def save_turned(name):
    register_heif_opener()
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(PIXELS).save(name, exif=exif.tobytes())


@pytest.mark.parametrize("name", ["a.jfif", "a.avif", "a.HEIC", "a.webp", "a.tif"])
def test_a_phones_photograph_is_listed_and_turned_once(name, tmp_path):
    save_turned(name)
    assert list_images(tmp_path) == [name]
    assert np.abs(read_image(name) - np.rot90(PIXELS, -1).astype(int)).mean() < 4
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 3 // 4])
    with pytest.raises(InputError, match=f"{name}: the image is truncated"):
        read_image(name)


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "L", "P", "1", "CMYK", "I;16", "turned"])
def test_a_pil_image_is_read_as_its_file_is(mode):
    spec, name = InputSpec.of(load_config(SMALL)), "a.jpg" if mode == "turned" else "a.tif"
    if mode == "turned":
        save_turned(name)
    elif mode == "I;16":
        Image.fromarray(PIXELS[..., 0] * np.uint16(200)).save(name)
    else:
        Image.fromarray(PIXELS).convert(mode).save(name)
    with Image.open(name) as image:
        np.testing.assert_array_equal(spec.read(image), spec.read(name))
        assert image.size == (128, 64)
