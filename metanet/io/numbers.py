"""Numbers as people write them: decimal commas, thousands separators and marks for "no data".

Only a value such as ``1.234`` or ``1,234`` has two readings. It is settled by the rest of its column, then
by the ``decimal`` option, then by the other columns and the file's separator; failing those it is an error.
"""

import math
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io.columns import find_column, source_of

_NO_DATA = re.compile(
    r"|n/?a|n\.a\.?|<na>|nan|null|none|#n/[ad]|n[./]?d\.?|s[./]?[di]\.?|[-–—]+|\.+|…|\?"
    r"|sin (?:datos?|informaci[oó]n)|sem (?:dados?|informação)|no data|missing",
    re.IGNORECASE,
)
_GAP = "[ \u00a0\u202f\u2009'’]"
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FOOTNOTE_MARK = re.compile(r"(?<=\d)\s*(?:\((?:\d\d?|\*+)\)|\*+)$")  # as in IBGE's 548.952(1)
_OTHER = {".": ",", ",": "."}


def _grammar(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), re.escape(_OTHER[mark])
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}|{_GAP})\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMAR = {mark: _grammar(mark) for mark in _OTHER}
_SEPARATORS = {mark: re.compile(f"{re.escape(other)}|{_GAP}") for mark, other in _OTHER.items()}


def is_missing(cell: object) -> bool:
    """Whether a cell is empty, or says that there is no figure (``NA``, ``n.d.``, ``-``)."""
    return bool(_NO_DATA.fullmatch(cell.strip()) if isinstance(cell, str) else pd.isna(cell) is True)


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return any(grammar.fullmatch(_tidy(cell)) for grammar in _GRAMMAR.values())
    return isinstance(cell, Real) and not isinstance(cell, bool) and not math.isnan(cell)


def _tidy(text: str) -> str:
    text = text.strip().replace("−", "-")
    return _FOOTNOTE_MARK.sub("", text) if text.endswith((")", "*")) else text


def _marks_shown(texts: list[str]) -> dict[str, str]:
    """Each decimal mark that some value can only be read with, and that value."""
    shown: dict[str, str] = {}
    for text in texts:
        if "." in text or "," in text:
            fits = [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(text)]
            if len(fits) == 1:
                shown.setdefault(fits[0], text)
    return shown


def record_marks(table: pd.DataFrame, decimal: str | None, separator: str | None = None) -> None:
    """Keep in ``attrs`` what the whole table shows about its decimal mark, before rows are filtered out."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is '.' or ',', not {decimal!r}.")
    shown = {}
    for column in table.select_dtypes(exclude=["number", "bool"]).columns.drop("geometry", errors="ignore"):
        cells = table[column].to_numpy(dtype=object)
        sample = [cell for cell in cells[:20] if not is_missing(cell)]
        if 2 * sum(map(is_number, sample)) > len(sample):
            texts = [_tidy(cell) for cell in pd.unique(cells[:100_000]) if isinstance(cell, str)]
            if len(marks := _marks_shown(texts)) == 1:
                shown[column] = next(iter(marks))
    usual = {",": ".", ";": ","}.get(separator or "")
    table.attrs["decimal"] = {"given": decimal, "shown": shown, "usual": usual}


def _decimal_mark(table: pd.DataFrame, column: Any, texts: list[str], whole: bool) -> str:
    shown = _marks_shown(texts)
    if len(shown) > 1:
        raise InputError(
            f"Column {column!r} of {source_of(table)} mixes two ways of writing numbers: "
            f"{listing(shown.values())}. Write them all with one decimal mark."
        )
    doubtful = [match for text in texts if (match := _TWO_READINGS.fullmatch(text))]
    if shown or not doubtful:
        return next(iter(shown), ".")
    known = table.attrs.get("decimal", {})
    if mark := known.get("shown", {}).get(column) or known.get("given"):
        return str(mark)
    example, sign = doubtful[0].group(0, 1)
    # No program writes fractions as both 930 and 392.930: it pads them all, or none.
    whole = whole or (any(match[0][-1] == "0" for match in doubtful) and any(map(str.isdigit, texts)))
    others = set(known.get("shown", {}).values())
    elsewhere = next(iter(others)) if len(others) == 1 else None
    hint = elsewhere or known.get("usual")
    if len({match[1] for match in doubtful}) == 1:
        if whole and hint != sign:
            return _OTHER[sign]
        if not whole and hint and (elsewhere or hint == sign):
            return str(hint)
    raise InputError(
        f"In column {column!r} of {source_of(table)}, {example!r} could be {example.replace(sign, '')} or "
        f"{example.replace(sign, '.')} (a little over {example.split(sign)[0]}). Give "
        f"decimal={_OTHER[sign]!r} for the first reading, or decimal={sign!r} for the second."
    )


def _value(cell: object, mark: str) -> float | None:
    """A cell's number, NaN when it has no data, and None when it is something else."""
    if isinstance(cell, str):
        text = _tidy(cell)
        if text.isascii() and text.isdigit():
            return float(text)
        if _GRAMMAR[mark].fullmatch(text):
            return float(_SEPARATORS[mark].sub("", text).replace(",", "."))
    elif isinstance(cell, Real) and not isinstance(cell, bool):
        return float(cell)
    return math.nan if is_missing(cell) else None


def _refuse_half_converted(table: pd.DataFrame, column: Any, cells: np.ndarray) -> None:
    """A spreadsheet in another language turns 9.642 into a fraction, and leaves 1.630.592 as text."""
    fractions = [cell for cell in cells if isinstance(cell, float) and cell % 1 > 0 and cell < 1000]
    grouped = [cell for cell in cells if isinstance(cell, str) and re.fullmatch(r"\d+([.,]\d{3}){2,}", cell)]
    if fractions and grouped:
        raise InputError(
            f"Column {column!r} of {source_of(table)} has both the text {grouped[0]!r} and the fraction "
            f"{fractions[0]}, so a spreadsheet has taken thousands for decimals. Import the original again."
        )


def as_numbers(table: pd.DataFrame, column: object, *, whole: bool = False) -> pd.Series:
    """A column as floats, with NaN where there is no data. Any other text is an error.

    ``whole`` says that the column counts people or cases, so ``1.234`` is not taken for a fraction unasked.
    """
    column = find_column(table, column)
    cells = table[column]
    if cells.dtype.kind in "iuf":
        return pd.Series(cells.to_numpy(dtype=float, na_value=np.nan), index=table.index, name=column)
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    mark = _decimal_mark(table, column, [_tidy(cell) for cell in distinct if isinstance(cell, str)], whole)
    if whole:
        _refuse_half_converted(table, column, distinct)
    values = [_value(cell, mark) for cell in distinct]
    if wrong := [k for k, value in enumerate(values) if value is None]:
        row = table.index[np.argmax(codes == wrong[0])]
        raise InputError(
            f"Column {column!r} of {source_of(table)} should hold numbers, but has "
            f"{listing([str(distinct[k])[:60] for k in wrong], 4)} (first in row {row}). "
            "Correct or empty those cells, or choose another column."
        )
    return pd.Series(np.array([*values, np.nan], dtype=float)[codes], index=table.index, name=column)


def as_counts(table: pd.DataFrame, column: object, *, whole: bool = True) -> pd.Series:
    """Like `as_numbers`, for amounts that can be neither negative nor infinite."""
    values = as_numbers(table, column, whole=whole)
    wrong = values[(values < 0) | np.isinf(values)]
    if len(wrong):
        raise InputError(
            f"Column {values.name!r} of {source_of(table)} cannot be negative or infinite, but has "
            f"{listing(wrong.unique(), 4)} (rows {listing(wrong.index, 4)}). "
            "Empty the cells that mean 'no data'."
        )
    return values


def whole_if_possible(values: pd.Series) -> pd.Series:
    """Integers, if every value is one."""
    exact = np.isfinite(values).all() and (values % 1 == 0).all() and not (values.abs() >= 2**53).any()
    return values.astype("int64") if exact else values
