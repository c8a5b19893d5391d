"""A written config's file: paths that survive a move, and a mark that shows any edit."""

import os
import re
from pathlib import Path

from mmkmax.compat.package_paths import OWN_PREFIX, config_root
from mmkmax.configuration.source import source
from mmkmax.errors import InputError
from mmkmax.files.marks import is_replaceable, marked
from mmkmax.files.writing import write_text

_MARK = "# Written by new-config, which replaces this file only while it is unedited: "


def _relative(path: Path, config: Path) -> str | None:
    """The path from the config's folder, if both are within that folder or the current one."""
    folder = config.resolve().parent
    # A link inside the project moves with it, wherever it leads.
    spellings = Path(os.path.normpath(path.absolute())), path.resolve()
    for project in (folder, Path.cwd().resolve()):
        if folder.is_relative_to(project) and project.parent != project:
            for spelling in spellings:
                if spelling.is_relative_to(project):
                    return Path(os.path.relpath(spelling, folder)).as_posix()
    return None


def data_root_source(root: Path, config: Path) -> str:
    """Code for a path in that config, which stays right if the whole project is moved."""
    relative = _relative(root, config)
    if relative is None or re.search(r"[\"\\\n{]", str(config.resolve().parent)):
        return source(root.resolve())  # MMEngine would paste the folder's name in as code
    rest = source("" if relative == "." else f"/{relative}")
    return '"{{fileDirname}}' + (rest[1:] if rest.startswith('"') else f'" + {rest}')


def opening_lines(base: str | Path, path: Path, config: Path) -> list[str]:
    """The lines that inherit the base. A package's goes by its name, to work on any machine."""
    name = str(base) if "::" in str(base) else None
    if path.is_relative_to(config_root().resolve()):
        name = OWN_PREFIX + path.relative_to(config_root().resolve()).as_posix()
    if name is None:
        own = source(_relative(path, config) or path)
        return [f"_base_ = {own}"]
    return [
        "_base_ = []  # MMEngine reads this line before any import, so `inherit` fills it in",
        "from mmkmax.apis import inherit",
        "",
        f"inherit(_base_, {source(name)})",
    ]


def check_replaceable(path: Path) -> None:
    """Refuse a file that is not an unedited config of ours."""
    if not is_replaceable(path, _MARK):
        raise InputError(
            f"{path}: it has edits that would be lost; choose another --out, or give --force"
        )


def write_marked(path: Path, text: str) -> None:
    """Write a config, with a last line by which any later edit shows."""
    write_text(path, marked(text, _MARK))
