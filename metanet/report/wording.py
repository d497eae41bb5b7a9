"""Sentences, lists and figures in the reader's language.

A phrase in ``phrases/`` is a pair, English then Spanish. ``*Stars*`` make bold, ``{name}`` is a blank, and
``{n:# place|# places}`` chooses by number, with ``#`` standing for it.
"""

import math
import re
import tomllib
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

from markupsafe import Markup, escape

from metanet.plot.glossary import MONTHS
from metanet.plot.words import Words

THRESHOLD = 1e-9  # an R0 this near 1 is 1
_BLANK = re.compile(r"\{(\w+)(?::([^|{}]*)\|([^{}]*))?\}")
_I_SOUND = re.compile(r"h?[ií](?![aeoáéó])", re.IGNORECASE)


@cache
def phrases() -> dict[str, list[str]]:
    """Every phrase by its key, which is ``table.name``."""
    found: dict[str, list[str]] = {}
    for file in files("metanet.report").joinpath("phrases").iterdir():
        if file.name.endswith(".toml"):
            for table, entries in tomllib.loads(file.read_text(encoding="utf-8")).items():
                found |= {f"{table}.{name}": pair for name, pair in entries.items()}
    return found


def side(r0: float) -> str:
    """``"above"``, ``"at"`` or ``"below"`` the threshold."""
    return "at" if abs(r0 - 1) <= THRESHOLD else "above" if r0 > 1 else "below"


def sentences(*parts: str | None) -> Markup:
    return Markup(" ").join(part for part in parts if part)


class Wording:
    """Calling it gives a phrase as HTML, with whatever fills its blanks escaped."""

    def __init__(self, lang: str) -> None:
        self.words, self.lang = Words(lang), lang

    def __call__(self, key: str, /, **parts: Any) -> Markup:
        def filled(blank: re.Match[str]) -> str:
            part, one, many = parts[blank[1]], blank[2], blank[3]
            if one is not None:
                return (one if self.count(part) == "1" else many).replace("#", escape(self.count(part)))
            return escape(part if isinstance(part, str) else self.words.number(part))

        return Markup(_BLANK.sub(filled, re.sub(r"\*(.+?)\*", r"<strong>\1</strong>", self.plain(key))))

    def plain(self, key: str) -> str:
        """A phrase with its blanks and marks still in it."""
        return phrases()[key][self.lang == "es"].replace(" %", "\u00a0%")

    def known(self, table: str, key: str) -> str:
        """The phrase for ``key`` if ``table`` has one, and otherwise ``key`` itself."""
        return self.plain(f"{table}.{key}") if f"{table}.{key}" in phrases() else key

    def translated(self, table: str, english: str) -> str | None:
        """The phrase of ``table`` whose English is exactly ``english``, if there is one."""
        found = self.table(table).items()
        return next((text for key, text in found if phrases()[f"{table}.{key}"][0] == english), None)

    def table(self, table: str) -> dict[str, str]:
        prefix = f"{table}."
        return {key.removeprefix(prefix): self.plain(key) for key in phrases() if key.startswith(prefix)}

    def listed(self, items: Iterable[str]) -> Markup:
        """``a, b and c``."""
        *first, last = map(escape, items)
        if not first:
            return last
        spanish = "e" if _I_SOUND.match(last.striptags()) else "y"
        return Markup(", ").join(first) + f" {spanish if self.lang == 'es' else 'and'} " + last

    def name(self, key: Any) -> str:
        """What one of metanet's own columns, parameters or networks is called; anything else as it is."""
        return self.plain(f"label.{key}") if f"label.{key}" in phrases() else self.words.name(key)

    def within(self, key: Any) -> str:
        """A name from the glossary as it is written inside a sentence. Users' names are left alone."""
        name = self.name(key)
        return name if name == str(key) else name[0].lower() + name[1:]

    def month(self, label: Any) -> str:
        """A month of any year (1 to 12), of a later year of the study (13 on), or of the calendar."""
        year, number = (label.year, label.month - 1) if hasattr(label, "year") else divmod(label - 1, 12)
        name = MONTHS[self.lang].split()[number]
        name = name.lower() if self.lang == "es" else name
        if hasattr(label, "year"):
            return self.plain("page.month_of").format(month=name, year=year)
        return self.plain("page.month_in").format(month=name, year=year + 1) if year else name

    def count(self, value: float) -> str:
        return "<1" if 0 < value <= 0.5 else self._finite(value, 0)

    def number(self, value: float) -> str:
        return self.words.number(value)

    def ratio(self, value: float) -> str:
        """Cases for each case: two decimals, or as many as tell it from 0 and from 1."""
        if 0 < abs(value) < 0.001:
            return ("<" if value > 0 else ">") + self.words.fixed(math.copysign(0.001, value), 3)
        if 0 < abs(value) < 0.01:
            return self.words.fixed(value, 3)
        decimals = 0 if value == 0 or abs(value) >= 100 else 2
        while side(value) != "at" and round(value, decimals) == 1:
            decimals += 1
        return self._finite(value, decimals)

    def percent(self, share: float) -> str:
        """Never 0% or 100% unless it is."""
        if math.isnan(share):
            return "–"
        value, sign = 100 * share, "\u00a0%" if self.lang == "es" else "%"
        if 1e-9 < value < 0.05:
            return f"<{self.words.fixed(0.1, 1)}{sign}"
        if 99.95 <= value < 100 - 1e-6:
            return f">{self.words.fixed(99.9, 1)}{sign}"
        exact = abs(value) < 9.95 or 99.5 <= value < 100
        return self._finite(value, int(exact and round(value, 1) % 1 != 0)) + sign

    def at_least(self, share: float) -> str:
        """A percentage that must be reached, so rounded up."""
        return self.words.percent(math.ceil(1000 * share - 1e-6) / 1000)

    def _finite(self, value: float, decimals: int) -> str:
        return self.words.fixed(value, decimals) if math.isfinite(value) else self.words.number(value)
