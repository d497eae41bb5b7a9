"""CSV, TSV and their relatives, as rows of text."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import Any

from metanet._errors import InputError
from metanet.io import limits
from metanet.io.numbers import is_number

_SEPARATORS = "\t;|,"  # in a tie the first wins: commas also occur in names and numbers
_PADDING = re.compile(r'\x00+(?=[,;|\t"\r\n]|$)')
_END = "\x03"  # a last row, which an open quotation mark would swallow
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def split_rows(text: str, source: str) -> tuple[list[list[str]], str]:
    """The rows of a delimited text, and its separator."""
    text = _PADDING.sub("", text.rstrip("\x1a")) if "\x00" in text else text.rstrip("\x1a")
    if "\x00" in text or re.match(r"\s*(?:<[?!a-zA-Z]|%PDF|\{\s*\"|\[\s*\{)", text):
        raise InputError(
            f"{source} is not a table that can be read: it holds a web page, JSON or binary data. "
            "Open it, and save the table as CSV or xlsx."
        )
    lines = max(text.count("\n"), text.count("\r"))
    limits.check_size(lines, limits.ROWS, "rows", source)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda option: _regularity(text[:300_000], option))
    limits.check_size(text.count(separator) + lines, limits.CELLS, "cells", source)
    if separator == "," and "," not in text and _is_spaced(text):
        text, separator = re.sub(r"(?m)^ +| +(?=\r?$)", "", text), " "
    rows = _parse(text, separator, source)
    return rows, separator


def unpacked(rows: list[list[Any]], source: str) -> tuple[list[list[Any]], str] | None:
    """The rows and separator of a CSV file that a spreadsheet in another language kept all in column A."""
    if any(cell != "" for row in rows for cell in row[1:]):
        return None
    lines = [row[0] if row else "" for row in rows]
    if not all(isinstance(line, str) and "\n" not in line for line in lines):
        return None
    try:
        split, separator = split_rows("\n".join(lines), source)
    except InputError:
        return None
    wide = [row for row in split if len(row) > 1]
    if separator == " " or 2 * len(wide) <= sum(map(bool, lines)) or len(wide) < 2:
        return None
    # Neither a column of figures such as 1,5 nor one of names such as "Bogotá, D.C.".
    has_header, has_figures = not all(map(is_number, wide[0])), any(map(is_number, wide[len(wide) // 2]))
    return (split, separator) if has_header and has_figures else None


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _regularity(sample: str, separator: str) -> float:
    """How well a separator splits the first rows into equally many fields."""
    try:
        rows = [row for row in islice(_reader(sample, separator), 200) if row]
    except csv.Error:
        return -1
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0.1 if separator == "," else 0
    # A comma that leaves other separators inside its fields is splitting names or decimals.
    if (
        separator == ","
        and sum(any(re.search("[;\t|]", cell) for cell in row) for row in rows) > len(rows) / 2
    ):
        return max(widths.values()) - 1.5
    return max(widths.values())


def _is_spaced(text: str) -> bool:
    """Whether blanks separate the columns, as in R's ``write.table``."""
    rows = [line.split() for line in text[:20_000].splitlines()[:20] if line.strip()]
    if len(rows) < 2 or len({len(row) for row in rows}) > 1 or len(rows[0]) < 2:
        return False
    return all(is_number(row[-1]) for row in rows[1:])


def _parse(text: str, separator: str, source: str) -> list[list[str]]:
    reader = _reader(f"{text}\n{_END}", separator)
    rows: list[list[str]] = []
    with suppress(csv.Error):  # a cell past the library's limit
        rows.extend(reader)
    if rows[-1:] != [[_END]]:
        row = len(rows) + (not rows or not rows[-1] or _END not in rows[-1][-1])
        raise InputError(f"In row {row} of {source}, a quotation mark is not closed. Close it or remove it.")
    if reader.line_num > len(rows):
        _check_quotes(rows, separator, source)
    return rows[:-1]


def _check_quotes(rows: list[list[str]], separator: str, source: str) -> None:
    """Two stray quotation marks swallow the rows between them into one cell."""
    width = Counter(map(len, rows)).most_common(1)[0][0]
    width = max(width, *map(len, rows[:1]), 2)
    for number, row in enumerate(rows, 1):
        for cell in row:
            if "\n" in cell or "\r" in cell:
                lines = cell.splitlines()
                whole_rows = sum(line.count(separator) >= width - 1 for line in lines[1:])
                if whole_rows and whole_rows >= len(lines) - 2 and (whole_rows > 1 or len(row) != width):
                    raise InputError(
                        f"In row {number} of {source}, a quotation mark before {lines[0][:30]!r} is not "
                        "closed, and hides the rows after it. Close it or remove it."
                    )
