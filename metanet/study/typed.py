"""Text from a command line, and the numbers that people type."""

import re

_DECIMAL = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_FRACTION = re.compile(rf"\s*({_DECIMAL})\s*(?:/\s*({_DECIMAL})\s*)?")
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class Typed(str):
    """A flag's value. The key that it fills decides whether it is text, a number, or a path from here."""


def is_figure(value: object) -> bool:
    """Whether a text stands for a number: ``0,3`` on a command line, or ``1/7`` anywhere."""
    if not isinstance(value, str) or not (isinstance(value, Typed) or "/" in value):
        return False
    return _FRACTION.fullmatch(value) is not None


def figure(text: str) -> float:
    """The number in a text for which ``is_figure`` holds.

    >>> figure("0,3"), figure("1/4")
    (0.3, 0.25)
    """
    parts = [part.strip() for part in text.split("/")]
    for part in filter(_TWO_READINGS.fullmatch, parts):
        decimal, whole = part.replace(",", "."), part.replace(",", "")
        raise ValueError(f"{part} could be a decimal or thousands. Write {decimal} or {whole}.")
    top, bottom = (float(part.replace(",", ".")) for part in [*parts, "1"][:2])
    if bottom == 0:
        raise ValueError(f"{text} divides by zero.")
    return top / bottom


def quoted(text: object) -> str:
    """As it would be typed in any common shell."""
    return str(text) if re.fullmatch(r"[\w./\\:=,+-]+", str(text)) else f'"{text}"'
