"""Where on the map an image lies. Finding out whether it is on one needs no rasterio."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL.ExifTags import Base
from tifffile import TiffFile

from mmkmax.errors import InputError
from mmkmax.files.images import open_image
from mmkmax.files.json_text import read_text

_GEOTIFF_TAGS = 33922, 34264  # ModelTiepoint and ModelTransformation
_JPEG_2000_MARKS = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03"), b"gml.root-instance"
# GDAL also opens formats that name other files and servers, whatever a file's suffix is.
_DRIVERS = ["GTiff", "PNG", "JPEG", "JP2OpenJPEG", "WEBP", "BMP", "GIF", "PNM"]
_CRS_CODE = re.compile(r"\b(EPSG|ESRI|IAU_2015|IGNF|OGC)[:/]+(?:[\d.]+[:/])?(\w+)\s*$", re.I)


class Georeference(NamedTuple):
    """An image's place on the map. Points are (P, 2), x then y, and longitude comes first."""

    transform: np.ndarray  # (3, 3), from pixels; (0, 0) is the first pixel's outer corner
    crs: Any  # rasterio's `CRS`, or None where no file names one, as with a world file alone
    size: tuple[int, int]  # the height and width in pixels

    def to_map(self, pixels: np.ndarray) -> np.ndarray:
        """Convert pixel coordinates to those of the image's own coordinate system."""
        return pixels @ self.transform[:2, :2].T + self.transform[:2, 2]

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """Convert coordinates in the image's own system to pixels."""
        return np.linalg.solve(self.transform[:2, :2], (points - self.transform[:2, 2]).T).T


def is_georeferenced(path: str | Path) -> bool:
    """Whether the image, or a world file or `.aux.xml` beside it, places it on a map."""
    path = Path(path)
    if not path.is_file():
        return False
    extras = path.with_name(f"{path.name}.aux.xml")
    if _has_world_file(path) or (extras.is_file() and b"<GeoTransform>" in extras.read_bytes()):
        return True
    if path.suffix.lower() == ".jp2":
        with path.open("rb") as file:
            start = file.read(2**16)
        return any(mark in start for mark in _JPEG_2000_MARKS)
    tags = _tiff_tags(path)
    return any(tag in tags for tag in _GEOTIFF_TAGS)


def read_georeference(path: str | Path, exif: str = "apply") -> Georeference | None:
    """Read an image's place on the map as GDAL does. A plain image gives None, without rasterio.

    Args:
        exif: As for `read_image`, whose pixels these are.
    """
    path = Path(path)
    if not is_georeferenced(path):
        return None
    try:
        import rasterio
    except ImportError:
        advice = "needs the `geo` extra: pip install rasterio"
        raise InputError(f"{path}: reading its place on the map {advice}") from None
    try:
        with rasterio.Env(), rasterio.DatasetReader(path.absolute(), driver=_DRIVERS) as image:
            transform, crs, has_control_points = image.transform, image.crs, bool(image.gcps[0])
            width, height = image.width, image.height
        if not crs and path.with_suffix(".prj").is_file():  # as ArcGIS writes beside a world file
            crs = rasterio.CRS.from_wkt(read_text(path.with_suffix(".prj")))
    except (rasterio.RasterioIOError, rasterio.errors.CRSError) as error:
        raise InputError(f"{path}: its place on the map cannot be read ({error})") from None
    if transform.is_identity and has_control_points:
        raise InputError(f"{path}: only control points place it on the map; run `gdalwarp` on it")
    if transform.is_identity or transform.is_degenerate:
        raise InputError(f"{path}: its world file or its GeoTIFF tags hold no usable transform")
    turn = _to_stored_pixels(_orientation(path, exif), width, height)
    matrix = np.reshape(tuple(transform), (3, 3)) @ np.reshape([*turn, 0, 0, 1], (3, 3))
    return Georeference(matrix, crs or None, (height, width) if turn[0] else (width, height))


def crs_named(name: str) -> Any:
    """Parse WKT, or a code such as `EPSG:4326` or its URN. GDAL would also follow an address."""
    import rasterio

    try:
        with rasterio.Env():
            if code := _CRS_CODE.search(name):
                return rasterio.CRS.from_user_input(f"{code[1].upper()}:{code[2]}")
            return rasterio.CRS.from_wkt(name)
    except ValueError:
        raise ValueError(f"the coordinate system {name[:80]!r} is unknown") from None


def reproject(outlines: Sequence[np.ndarray], source: Any, target: Any) -> list[np.ndarray]:
    """Convert outlines to another coordinate system. One with no place in it becomes infinite."""
    import rasterio.warp
    from rasterio._err import CPLE_BaseError

    try:
        points = rasterio.warp.transform(source, target, *np.concatenate(outlines).T)
    except CPLE_BaseError:
        if len(outlines) == 1:
            return [np.full(outlines[0].shape, np.inf)]
        return [reproject([one], source, target)[0] for one in outlines]
    return np.split(np.column_stack(points), np.cumsum([*map(len, outlines)])[:-1])


def _has_world_file(path: Path) -> bool:
    """Whether an image has a world file. That of `a.tif` is `a.tfw`, `a.tifw` or `a.wld`."""
    suffix = path.suffix.lower()
    names = f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld"
    spellings = (one for name in names for one in (name, name.upper()))
    return bool(suffix) and any(path.with_suffix(one).is_file() for one in spellings)


def _tiff_tags(path: Path) -> dict[int, Any]:
    """Read a TIFF's map and orientation tags. Another format, or a damaged file, gives none."""
    with suppress(Exception), TiffFile(path) as file:
        tags = file.pages.first.tags
        return {tag: tags[tag].value for tag in (*_GEOTIFF_TAGS, Base.Orientation) if tag in tags}
    return {}


def _orientation(path: Path, exif: str) -> int:
    """The EXIF orientation that reading applies. A TIFF is always turned."""
    if path.suffix.lower() in (".tif", ".tiff"):
        return _tiff_tags(path).get(Base.Orientation, 1)
    if exif == "ignore":
        return 1
    with open_image(path) as image:
        return image.getexif().get(Base.Orientation, 1)


def _to_stored_pixels(orientation: int, width: int, height: int) -> tuple[int, ...]:
    """The affine map from the upright image to the stored one, which is what GDAL places."""
    return {
        2: (-1, 0, width, 0, 1, 0),
        3: (-1, 0, width, 0, -1, height),
        4: (1, 0, 0, 0, -1, height),
        5: (0, 1, 0, 1, 0, 0),
        6: (0, 1, 0, -1, 0, height),
        7: (0, -1, width, -1, 0, height),
        8: (0, -1, width, 1, 0, 0),
    }.get(orientation, (1, 0, 0, 0, 1, 0))
