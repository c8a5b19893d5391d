"""Telling a user which export to make, when theirs is in a format that is not read."""

from typing import Any

from mmkmax.datasets.importers.folder import Folder

_LABEL_STUDIO = (
    "Label Studio's own export, which is not read; export as COCO with images, or for brush labels "
    "as `Brush labels to COCO`"
)
_SUPERVISELY = "Supervisely's format, which is not read; use its app `Export to COCO`"
_CVAT = "export from CVAT as `COCO 1.0` or `Segmentation mask 1.1`"
_GIS = "a map layer that is not read; export it from QGIS as GeoJSON, or convert it with `ogr2ogr`"
# Fields that a JSON file, or the first entry of its list, has.
_BY_FIELDS = {
    ("objects", "size", "tags"): _SUPERVISELY,
    ("classes", "projectType"): _SUPERVISELY,
    ("data", "annotations"): _LABEL_STUDIO,
    ("data", "completions"): _LABEL_STUDIO,
    ("task", "result"): _LABEL_STUDIO,  # as it writes to a storage
    ("annotation_id", "annotator"): _LABEL_STUDIO,  # its JSON-MIN
    ("items", "categories"): f"Datumaro's format, which is not read; {_CVAT}",
    ("item", "annotations"): "V7 Darwin's format, which is not read; export as COCO",
}
# Text near the start of a file.
_BY_TEXT = {
    (".xml", "<annotations>", "<version>"): f"CVAT's XML, which is not read; {_CVAT}",
    (".xml", "<annotations>", "<image "): f"CVAT's XML, which is not read; {_CVAT}",
    (".csv", "annotation_id", "annotator"): _LABEL_STUDIO,
    (".ndjson", '"data_row"'): "Labelbox's format, which is not read; convert it to COCO",
}
_BY_SUFFIX = {
    **dict.fromkeys((".shp", ".gpkg", ".kml", ".kmz", ".fgb", ".geojsonl", ".topojson"), _GIS),
    ".qpdata": "QuPath's own file, which is not read; use `Export objects as GeoJSON`",
}
_HINTS = {
    (".geojson",): "Its GeoJSON files are read if you leave out `--masks` and `--format`",
    (".xml",): "Such XML is not read: export as COCO, or as segmentation masks",
    (".npy", ".npz", ".roi"): "NumPy's and ImageJ's files are not read: save masks as TIFF or PNG",
    (".zip", ".gz", ".tar"): "If they are in an archive, unpack it first",
    (".png", ".tif", ".tiff"): "If there are masks, name the folders with `--images` and `--masks`",
}


def unread_format(folder: Folder) -> str | None:
    """A message that names a file, its format and what to export instead, if one is known."""
    for path, content in folder.json_files.items():
        first: Any = content[0] if isinstance(content, list) and content else content
        for fields, advice in _BY_FIELDS.items():
            if isinstance(first, dict) and first.keys() >= {*fields}:
                return f"{path}: this is {advice}"
    for (suffix, *marks), advice in _BY_TEXT.items():
        for path in folder.label_files(suffix):
            with path.open("rb") as file:
                start = file.read(8192)
            if all(mark.encode() in start for mark in marks):
                return f"{path}: this is {advice}"
    for path in folder.label_files(*_BY_SUFFIX):
        return f"{path}: this is {_BY_SUFFIX[path.suffix.lower()]}"
    return None


def hint(folder: Folder) -> str:
    """A sentence of advice from the kinds of file that there are, or nothing."""
    return next((f". {text}" for kinds, text in _HINTS.items() if folder.label_files(*kinds)), "")
