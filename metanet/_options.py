"""Checks of a function's options. Each returns the value in its plain type."""

import math
from collections.abc import Collection
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from metanet._errors import InputError, suggestion


def _finite(value: Any) -> bool:
    try:
        return isinstance(value, Real | Decimal) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:  # an int beyond any float
        return False


def number(value: Any, name: str, *, most: float = math.inf, positive: bool = False) -> float:
    """A finite number from 0 to ``most``."""
    if not _finite(value) or not 0 <= value <= most or (positive and value == 0):
        wanted = "above 0" if positive else "of 0 or more"
        wanted += f" and at most {most:g}" if most < math.inf else ""
        raise InputError(f"{name} must be a number {wanted}, not {value!r:.60}.")
    return float(value)


def whole(value: Any, name: str, *, least: int = 1, most: float = math.inf) -> int:
    """A whole number from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        wanted = f"from {least} to {most:,}" if most < math.inf else f"of {least} or more"
        raise InputError(f"{name} must be a whole number {wanted}, not {value!r:.60}.")
    return int(value)


def fraction(value: Any, name: str) -> float:
    """A share from 0 to 1."""
    if not _finite(value) or not 0 <= value <= 1:
        raise InputError(f"{name} must be a share from 0 to 1, such as 0.6 for 60%, not {value!r:.60}.")
    return float(value)


def interval_level(value: Any) -> float:
    """The share that an interval holds."""
    if not _finite(value) or not 0 < value < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {value!r:.60}.")
    return float(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r:.60}.")
    return bool(value)


def choice(value: Any, name: str, known: Collection[str]) -> str:
    """One of the ``known`` words."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} cannot be {value!r:.60}.{suggestion(value, known)}")
    return value
