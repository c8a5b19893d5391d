"""Telling an image that is of an unsupported kind from one that is damaged."""

import re
from typing import IO

from PIL import Image

# How the files of formats that we do not read begin. People rename them, so suffixes do not tell.
_SIGNATURES = {
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "JPEG XR": rb"II\xbc",
    "JPEG-LS": rb"\xff\xd8(\xff\xe8.{2}SPIFF.*)?\xff\xf7",
    "OpenEXR": rb"v/1\x01",
    "Radiance HDR": rb"#\?(RADIANCE|RGBE)",
    "PAM": rb"P7\s",
    "colour PFM": rb"PF\s",
    "PDF": rb"%PDF",
    "SVG": rb"\s*<.*\bsvg\b",
    "DICOM": rb".{128}DICM",
    "Zeiss CZI": rb"ZISRAW",
    "Nikon ND2": rb"\xda\xce\xbe\x0a",
    "Leica LIF": rb"\x70\0\0\0.{4}\x2a",
    "HDF": rb"\x89HDF|\x0e\x03\x13\x01",
    "NetCDF": rb"CDF[\x01\x02\x05]",
    "NITF": rb"NITF|NSIF",
    "ERDAS Imagine": rb"EHFA_HEADER_TAG",
    "MrSID": rb"msid",
    "GDAL VRT": rb"\s*<VRTDataset",
    "NumPy": rb"\x93NUMPY",
    "camera raw": rb"IIRO|IIU\0|FUJIFILMCCD|.{4}ftypcrx ",
}
_REFUSAL = re.compile(
    r"unsupported|not supported|cannot handle|not available|not installed|image mode", re.IGNORECASE
)


def is_refusal(error: Exception) -> bool:
    """Whether a decoder's error says that it lacks a feature, rather than that data is wrong."""
    if isinstance(error, OSError) and error.errno:  # the system's, which quotes the file's name
        return False
    return isinstance(error, NotImplementedError) or bool(_REFUSAL.search(str(error)))


def why_unidentified(file: IO[bytes]) -> Exception:
    """The reason that Pillow could not open a file, which it does not give itself."""
    file.seek(0)
    head = file.read(512)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return NotImplementedError(f"its format is {name}")
    for opener, accepts in Image.OPEN.values():
        try:
            if accepts and (verdict := accepts(head[:16])):
                if isinstance(verdict, str):  # Pillow was built without this format
                    return NotImplementedError(verdict)
                file.seek(0)
                opener(file, "")
        except Exception as error:  # each plug-in has errors of its own
            if is_refusal(error):
                return error
    return ValueError("its header is that of no image" if head else "the file is empty")
