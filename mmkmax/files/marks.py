"""A last line with a hash, which shows that we wrote a text file and that nobody has edited it."""

import hashlib
from pathlib import Path


def marked(text: str, mark: str) -> str:
    """The text, followed by `mark` and the text's hash."""
    return f"{text}{mark}{hashlib.sha256(text.encode()).hexdigest()[:12]}\n"


def is_replaceable(path: Path, mark: str) -> bool:
    """Whether the file is absent, empty, or just as `marked` made it."""
    text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
    return not text.strip() or text == marked(text.rpartition(mark)[0], mark)
