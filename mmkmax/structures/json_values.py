"""Ids and flags, in the spellings that different tools give them."""

_FLAGS = {"0": False, "1": True, "0.0": False, "1.0": True, "false": False, "true": True}


def as_id(value: object) -> int | str:
    """Read an id, so that 7, 7.0 and "7" are the same. Other text, "007" included, stays text."""
    if type(value) is int:
        return value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, str):
        text = value.strip()
        return int(text) if text.isdecimal() and str(int(text)) == text else text
    raise ValueError(f"{value!r} is not an id")


def as_flag(value: object) -> bool:
    """Read a flag that is written as 0, 1, true or false."""
    flag = _FLAGS.get(str(value).strip().lower())
    if flag is None:
        raise ValueError(f"{value!r} is not a flag (0, 1, true or false)")
    return flag
