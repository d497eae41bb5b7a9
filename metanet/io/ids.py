"""Codes and names of places, matched however a spreadsheet has rewritten them."""

import datetime
import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io.columns import fold, words

_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}|(-?\d+)[.,]0{4,}")  # 5.000 may be five thousand
_GROUPED = re.compile(r"(?:[1-9]\d{0,2}|0\d)(?:[., \u00a0\u202f]\d{3})+")
_CODE_AND_NAME = re.compile(r"(\d{2,})\s*[-–:\s]\s*[^\W\d].*|[^\W\d].*\((\d{4,})\)|X(\d{4,})")
_FOOTNOTE_MARK = re.compile(r"(?:\s*(?:\(\d{1,2}\)|\((?:[A-Z]{2}|ANM)\)|\d{1,2}/|[*†¹²³]))+$")


def as_text(cell: object) -> str:
    """A cell as a label: ``5001.0`` is ``'5001'``, ``'05001'`` keeps its zero, and no cell is ``''``."""
    if isinstance(cell, str):
        text = cell.strip()
        whole = _WHOLE.fullmatch(text) if "." in text or "," in text else None
        return whole[1] or whole[2] if whole else text
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell)


def id_key(cell: object) -> str:
    """What two spellings of one code or name have in common."""
    text = as_text(cell).removeprefix("'")
    if text.isdigit():
        return text.lstrip("0") or "0"
    if not any(letter.isalpha() for letter in text):
        return text.replace(",", ".")
    # Spacing is free, except between digits: zone 1-11 is not zone 11-1.
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words(text)))


def each(cells: Iterable[object], function: Callable[[Any], object]) -> np.ndarray:
    """``function`` of every cell, computed once for each distinct one."""
    codes, distinct = pd.factorize(_objects(cells))
    return _objects([*map(function, distinct), function(None)])[codes]


def _objects(cells: Iterable[object]) -> np.ndarray:
    if isinstance(cells, pd.Series | np.ndarray):
        return np.asarray(cells, dtype=object)
    return np.fromiter(cells, dtype=object)


def ungrouped(cell: object) -> str:
    """A code without the thousands separators that a number format gave it."""
    text = as_text(cell)
    return re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text


def _bare_key(cell: object) -> str:
    """The key without decoration: ``52.001``, ``52001 - Pasto``, R's ``X52001`` and ``Caloto (1)``."""
    text = ungrouped(cell)
    both = _CODE_AND_NAME.fullmatch(text)
    return id_key(both[1] or both[2] or both[3] if both else _FOOTNOTE_MARK.sub("", text))


def _has_check_digit(codes: Sequence[str]) -> bool:
    """Whether these are IBGE's codes, whose seventh digit Brazil's health data leave off."""
    if not all(len(code) == 7 and code.isdecimal() for code in codes):
        return False
    sums = (sum(sum(divmod(int(d) * (1 + k % 2), 10)) for k, d in enumerate(code)) for code in codes)
    return sum(total % 10 == 0 for total in sums) >= 0.9 * len(codes)  # IBGE has a few exceptions


def _index(labels: Iterable[str]) -> dict[str, list[int]]:
    found = defaultdict(list)
    for position, label in enumerate(labels):
        if label:
            found[label].append(position)
    return found


def candidates(
    values: Iterable[object], ids: Iterable[Hashable], names: Iterable[object] | None = None
) -> np.ndarray:
    """For each value, the list of the positions of the places that it could mean."""
    texts = [as_text(known) for known in ids]
    exact, keyed = _index(texts), _index(map(id_key, texts))
    named = _index(map(id_key, names if names is not None else []))
    if _has_check_digit(texts):
        keyed |= _index(text[:6] for text in texts)
    both = {key: sorted({*keyed[key], *named[key]}) for key in keyed.keys() & named.keys() if key.isalpha()}

    def find(cell: object) -> list[int]:
        if found := exact.get(as_text(cell)):
            return found
        for spelling in (id_key, _bare_key):
            key = spelling(cell)
            if found := both.get(key) or keyed.get(key) or named.get(key):
                return found
        return []

    return each(values, find)


def match_ids(
    values: Iterable[object],
    ids: Iterable[Hashable],
    *,
    names: Iterable[object] | None = None,
    source: str = "the table",
) -> np.ndarray:
    """The position in ``ids`` of each code or name in ``values``, or -1 where there is none.

    ``05001``, ``5001`` and ``5001.0`` are one code. A name that two places share is an error.

    >>> match_ids([5001.0, "NA", "medellin", "7"], ["NA", "05001"], names=["Namibia", "Medellín"]).tolist()
    [1, 0, 1, -1]
    """
    cells, known = _objects(values), list(ids)
    found = candidates(cells, known, names)
    if shared := {as_text(cell): hits for cell, hits in zip(cells, found, strict=True) if len(hits) > 1}:
        label, hits = next(iter(shared.items()))
        raise InputError(
            f"In {source}, {listing(shared)} could each be more than one place: {label!r} fits "
            f"{listing(known[k] for k in hits)}. Identify the places by code, or select one region."
        )
    return np.array([hits[0] if hits else -1 for hits in found], dtype=np.intp)


def near_matches(values: Iterable[object], known: Iterable[object], most: int = 8) -> str:
    """A listing of unmatched ``values``, each with the nearest of ``known``: ``'Pato' (near 'Pasto')``."""
    labels = list(dict.fromkeys(map(as_text, values)))
    options = {fold(text): text for text in map(as_text, known) if text}
    shown = []
    for label in labels[:most]:
        key = fold(label)
        near = difflib.get_close_matches(key, options, n=5, cutoff=0.75)
        near = [other for other in near if not key.isdigit() or _one_slip(key, other)]
        near = near or [other for other in options if min(len(key), len(other)) > 3 and _within(key, other)]
        shown.append(f"{label!r} (near {options[near[0]]!r})" if near else repr(label))
    return ", ".join(shown) + (f" and {len(labels) - most:,} more" if len(labels) > most else "")


def _within(one: str, other: str) -> bool:
    return one in other or other in one


def _one_slip(code: str, other: str) -> bool:
    """One wrong digit, or two changed round: most codes look somewhat alike, so no less will do."""
    wrong = sum(a != b for a, b in zip(code, other, strict=False))
    return len(code) == len(other) and (wrong == 1 or (wrong == 2 and sorted(code) == sorted(other)))
