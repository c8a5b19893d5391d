"""The input that a result came from."""

from pathlib import Path
from typing import NamedTuple

from mmkmax.files.georeferencing import Georeference


class Source(NamedTuple):
    """The file that a result is of, and where that lies on the map."""

    path: Path  # of the image, or of a video's frame as it was saved
    georeference: Georeference | None = None  # read only for the formats that need it
