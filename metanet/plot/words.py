"""Phrases and numbers in the reader's language."""

import math
from dataclasses import dataclass
from typing import Any

from metanet._errors import InputError
from metanet.plot.glossary import NAMES, SPANISH

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Words:
    lang: str

    def __post_init__(self) -> None:
        if self.lang not in ("en", "es"):
            raise InputError(f"lang is 'en' (English) or 'es' (Spanish), not {self.lang!r:.60}.")

    def __call__(self, phrase: str, **parts: Any) -> str:
        """``phrase``, translated, with its blanks filled."""
        filled = {key: part if isinstance(part, str) else self.number(part) for key, part in parts.items()}
        return (SPANISH[phrase] if self.lang == "es" else phrase).format(**filled)

    def name(self, key: Any) -> str:
        """What one of metanet's own columns, compartments or parameters is called; anything else as it is."""
        if isinstance(key, float):
            return self.number(key, 6)
        if isinstance(key, str) and key in NAMES:
            return NAMES[key][self.lang == "es"]
        return "" if key is None else str(key)

    def number(self, value: float, digits: int = 3) -> str:
        """With ``digits`` significant figures, or whole if it has more."""
        if not math.isfinite(value):
            return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
        if value and not 1e-4 <= abs(value) < 1e10:
            mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
            power, front = "10" + str(int(exponent)).translate(_SUPERSCRIPT), float(mantissa)
            return power if front == 1 else f"{self.number(front, digits)}×{power}"
        text = self.fixed(value, max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0))
        mark = "," if self.lang == "es" else "."
        return text.rstrip("0").rstrip(mark) if mark in text else text

    def fixed(self, value: float, decimals: int) -> str:
        text = f"{value:z,.{decimals}f}".replace("-", "−")
        return text.translate(str.maketrans(",.", ".,")) if self.lang == "es" else text

    def percent(self, share: float, digits: int = 3) -> str:
        return self.number(100 * share, digits) + ("\u00a0%" if self.lang == "es" else "%")

    def r0(self, value: float) -> str:
        """With enough figures that a value beside 1 is not printed as 1."""
        shown = (self.number(value, digits) for digits in range(3, 8))
        return next((text for text in shown if text != "1"), "1")
