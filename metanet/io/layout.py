"""Finding the table on a page: its header, and the titles, totals and footnotes around it."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, warn
from metanet.io import limits
from metanet.io.columns import fold
from metanet.io.ids import as_text, each
from metanet.io.numbers import is_missing, is_number

_REMARK = re.compile(
    r"(?:fuentes?|fontes?|sources?|notas?|notes?|obs|elabora\w+)\s*(?:[:.]|\d)|[*†#]+\s*\w|\(\w{1,3}\)\s|\d/\s|```",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|#[a-z].*|[%°º].?|k?m[2²]?|mm|kg|msnm|hab\.?|persons|personas|pessoas|people|units?|-+|[-/dmya]{8,}",
    re.IGNORECASE,
)
_CREDIT = re.compile(r"(?:fuentes?|fontes?|sources?)\s*:", re.IGNORECASE)
_YEAR = re.compile(r"(?:19|20)\d\d")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060"))


def clean_cell(cell: object) -> object:
    """A cell without padding, or None when it is empty."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    text = cell.strip()
    if text.startswith('="') and text.endswith('"'):  # how exports protect a leading zero
        text = text[2:-1]
    elif len(text) > 1 and text[0] == text[-1] == "'" and "'" not in text[1:-1]:
        text = text[1:-1]
    elif text.startswith("'") and (text[1:].isdigit() or text[1:2] in tuple("=+-@")):
        text = text[1:]
    return text or None


class _Page:
    """The rows that have content, with their row numbers in the file."""

    def __init__(self, rows: list[list[Any]], source: str) -> None:
        lengths = np.fromiter(map(len, rows), dtype=int, count=len(rows))
        width = int(lengths.max(initial=0))
        limits.check_size(width, limits.COLUMNS, "columns", source)
        limits.check_size(width * len(rows), limits.CELLS, "cells", source)
        padded = [row if len(row) == width else row + [""] * (width - len(row)) for row in rows]
        cells = each(np.array(padded, dtype=object).ravel(), clean_cell).reshape(len(rows), width)
        filled = pd.notna(cells)
        used = filled.any(axis=1)
        self.cells, self.filled, self.lengths = cells[used], filled[used], lengths[used]
        self.numbers = np.flatnonzero(used) + 1
        self.counts = self.filled.sum(axis=1)
        several = self.counts[self.counts > 1]
        self.usual = int(np.sort(several)[len(several) // 2]) if len(several) else 1
        body = self.cells[self.counts >= min(2, self.usual)][1:]
        sample = body[:: max(1, len(body) // 30)]
        self.numeric = np.array([_mostly_numbers(sample[:, j]) for j in range(width)], dtype=bool)

    def first(self, row: int) -> str:
        return as_text(self.cells[row][self.filled[row]][0])

    def after_gap(self, row: int) -> bool:
        return bool(row and self.numbers[row] > self.numbers[row - 1] + 1)

    def has_figures(self, row: int) -> bool:
        return any(map(is_number, self.cells[row, self.numeric]))

    def is_labels(self, row: int) -> bool:
        """Whether the columns of figures have words, or a run of years, in this row."""
        if row >= len(self.cells):
            return False
        cells = [as_text(cell) for cell in self.cells[row, self.numeric] if not is_missing(cell)]
        figures = [cell for cell in cells if is_number(cell)]
        return all(map(_YEAR.fullmatch, figures)) and (len(figures) < len(cells) or len(figures) > 1)

    def is_surely_labels(self, row: int) -> bool:
        """Whether the row has words in every column that is otherwise written with digits, and in several."""
        below = [
            [as_text(cell) for cell in column if cell is not None]
            for column in self.cells[row + 1 : row + 9].T
        ]
        digits = [bool(cells) and all(map(_has_digit, cells)) for cells in below]
        cells = self.cells[row, digits]
        return len(cells) > 1 and not any(is_missing(cell) or _has_digit(as_text(cell)) for cell in cells)

    def is_units(self, row: int) -> bool:
        """Whether the row only annotates the header above it, with units or with HXL tags."""
        cells = [as_text(cell) for cell in self.cells[row, self.filled[row]]]
        return all(map(_UNIT.fullmatch, cells))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _mostly_numbers(cells: np.ndarray) -> bool:
    given = [cell for cell in cells if not is_missing(cell)]
    return bool(given) and 2 * sum(map(is_number, given)) >= len(given)


def _is_title(page: _Page, row: int) -> bool:
    """Whether a row comes before the header."""
    count = page.counts[row]
    if row + 1 == len(page.cells):
        return False
    if page.usual == 1:
        return bool(_REMARK.match(page.first(row))) or (page.after_gap(row + 1) and row == 0)
    if count <= page.usual / 2:
        return not _heads_unnamed_labels(page, row)
    below = next(
        (k for k in range(row + 1, min(row + 30, len(page.cells))) if page.counts[k] >= page.usual), row
    )
    if _REMARK.match(page.first(row)) or page.first(row).endswith(":"):
        return page.is_labels(below) or page.first(below).endswith(":") or count < page.counts[below] - 1
    if below == row or not page.is_labels(below) or page.is_units(below):
        return False
    apart = page.numbers[below] > page.numbers[row] + 1
    narrower = not page.filled[row, page.filled[below]].all()
    repetitive = len(set(page.cells[row, page.filled[row]])) < count
    return bool(apart or narrower or repetitive or page.is_surely_labels(below))


def _heads_unnamed_labels(page: _Page, row: int) -> bool:
    """``,cases``: the header of two columns, of which the first has no name."""
    indented = page.filled[row].argmax() > page.filled[row + 1].argmax()
    return bool(page.usual == 2 == page.counts[row + 1] and indented and not page.is_labels(row + 1))


def _header_row(page: _Page, header: int | None, source: str) -> int:
    if header is not None:
        if isinstance(header, bool) or header not in page.numbers.tolist():
            raise InputError(
                f"header={header!r} is not a row with content in {source}. Rows count from 1, as in Excel."
            )
        return page.numbers.tolist().index(header)
    row = next((row for row in range(min(len(page.cells), 200)) if not _is_title(page, row)), 0)
    return row + _continues_below(page, row)


def _continues_below(page: _Page, row: int) -> bool:
    """Whether the next row divides a heading into columns: "Population" over 2019 and 2020."""
    if row + 2 >= len(page.cells) or page.after_gap(row + 1) or page.is_units(row + 1):
        return False
    return _shares_first_heading(page, row) or bool(
        page.is_labels(row + 1) and (page.filled[row + 1] & ~page.filled[row]).any()
    )


def _shares_first_heading(page: _Page, row: int) -> bool:
    """``Code, Year`` over ``Code, 2022``, or over a lone ``2022``: the first heading spans both rows."""
    column = page.filled[row].argmax()
    upper, lower = page.cells[row], page.cells[row + 1]
    others = [cell for cell in lower[page.filled[row + 1]] if not _YEAR.fullmatch(as_text(cell))]
    if lower[column] is None:
        return not others
    repeats = lower[column] == upper[column] and not is_number(upper[column])
    return bool(repeats and page.counts[row] > 1 and not any(map(is_number, others)))


def _labels(page: _Page, row: int) -> tuple[list[str], list[str]]:
    """Each column's own label, and the heading that spans it in the row above."""
    own = [" ".join(as_text(cell).split()) for cell in page.cells[row]]
    above = [" ".join(as_text(cell).split()) for cell in page.cells[row - 1]] if row else [""] * len(own)
    if row and page.counts[row - 1] > 1 and not page.after_gap(row):
        own = [label or heading for label, heading in zip(own, above, strict=True)]
    if own and own[0].startswith("# "):
        own[0] = own[0][2:]
    for column in range(1, len(above)):
        above[column] = above[column] or above[column - 1]
    return own, above


def distinct_labels(
    labels: list[str], headings: list[str], cells: np.ndarray
) -> tuple[dict[int, str], dict[str, list[str]]]:
    """A label of its own for each column worth keeping, and the new labels of each repeated one."""
    positions = defaultdict(list)
    for column, label in enumerate(labels):
        if label or pd.notna(cells[:, column]).any():
            positions[label or f"column {column + 1}"].append(column)
    names, repeated = {}, {}
    for label, columns in positions.items():
        options = [f"{headings[column]} {label}".strip() for column in columns]
        if len(set(options)) < len(options) or positions.keys() & options:
            options = [f"{label} ({k})" for k in range(1, len(columns) + 1)]
            if all(pd.Series(cells[:, columns[0]]).equals(pd.Series(cells[:, c])) for c in columns[1:]):
                columns = columns[:1]
        if len(columns) == 1:
            names[columns[0]] = label
        else:
            names.update(zip(columns, options, strict=True))
            repeated[fold(label)] = options
    return dict(sorted(names.items())), repeated


def _under_headings(names: dict[int, str], headings: list[str]) -> dict[str, list[str]]:
    """The other names of a column under a heading: "Population 2020", and "Population"."""
    found = defaultdict(list)
    for column, name in names.items():
        if (heading := headings[column]) and not name.startswith(heading):
            found[fold(heading)].append(name)
            found[fold(f"{heading} {name}")].append(name)
    return found


def _legend_start(page: _Page, header: int) -> int:
    """The credit line after which no figures follow, though a legend may explain ``0`` and ``-``."""
    lone = np.flatnonzero(page.counts[header + 2 :] == 1) + header + 2
    for row in lone[lone > len(page.cells) - 100] if page.counts[header] > 1 else ():
        rest = page.cells[row:, page.filled[header].argmax() + 1 :]
        if _CREDIT.match(page.first(row)) and not any(map(is_number, rest.ravel())):
            return int(row)
    return len(page.cells)


def _footnotes_start(page: _Page, header: int) -> int:
    end = start = _legend_start(page, header)
    while start > header + 2:
        row = start - 1
        bare = not page.has_figures(row) if page.numeric.any() else page.counts[row] < min(2, page.usual)
        remark = _REMARK.match(page.first(row)) and (
            page.counts[row] < page.usual or page.after_gap(row) or page.first(row)[0].isalpha()
        )
        if not (bare or remark):
            break
        start = row
    return next((row for row in range(start, end) if _is_footnote(page, row, slice(header + 1, start))), end)


def _is_footnote(page: _Page, row: int, body: slice) -> bool:
    """Tell prose from a last row whose figures are missing."""
    text, column = page.first(row), page.filled[row].argmax()
    overflows = page.filled[row, page.lengths[body.start - 1] :].any()  # a sentence with commas
    if _REMARK.match(text) or (overflows and not any(map(is_number, page.cells[row]))):
        return True
    if page.numeric[column]:
        return not is_missing(text) and (page.counts[row] < page.usual or page.after_gap(row))
    longest = max(len(as_text(cell)) for cell in page.cells[body, column][:5000])
    prose = len(text.split()) > 2 and len(text) > longest and page.counts[row] < page.usual
    return bool(prose or (page.after_gap(row) and not any(map(str.isdigit, text[:1]))))


def _check_lengths(page: _Page, header: int, body: np.ndarray, source: str, notes: list[str]) -> None:
    """In delimited text, a row longer than its header has had a value split in two."""
    width = page.lengths[header]
    if len(long := body[page.filled[body, width:].any(axis=1)]):
        raise InputError(
            f"In {source} the header (row {page.numbers[header]}) has {width} columns, but there are more in "
            f"{row_span(page.numbers[long])}. Put quotation marks round values that contain the separator, "
            "or give header= if the header is on another row."
        )
    named = np.flatnonzero(page.filled[header])[-1] + 1
    if len(short := body[(page.lengths[body] < named) & (page.counts[body] > 1)]):
        notes.append(
            f"{source} has too few cells in {row_span(page.numbers[short])}; the last were taken as empty."
        )
        warn(notes[-1])


def _interruptions(page: _Page, top: int, body: np.ndarray) -> np.ndarray:
    """Which rows of the body are units, remarks, or the header again at the top of a page."""
    found = (page.cells[body] == page.cells[top]).all(axis=1)
    if len(body) > 1 and page.usual > 1:
        found[0] |= page.is_units(body[0])
        for k in np.flatnonzero(page.counts[body] == 1):
            found[k] |= bool(_REMARK.match(page.first(body[k])))
    return found


def frame_rows(rows: list[list[Any]], source: str, header: int | None, notes: list[str]) -> pd.DataFrame:
    """The table in ``rows``, indexed by row number, with its cells as they were stored."""
    page = _Page(rows, source)
    if not len(page.cells):
        return pd.DataFrame()
    top = _header_row(page, header, source)
    body = np.arange(top + 1, _footnotes_start(page, top))
    body = body[~_interruptions(page, top, body)]
    _check_lengths(page, top, body, source, notes)
    skipped = {"above the header": page.numbers[:top], "of notes": np.delete(page.numbers, body)[top + 1 :]}
    if parts := [f"{row_span(found)} {why}" for why, found in skipped.items() if len(found)]:
        notes.append(f"In {source}, skipped {'; '.join(parts)}.")
    cells = page.cells[body]
    labels, headings = _labels(page, top)
    names, repeated = distinct_labels(labels, headings, cells)
    if top and page.counts[top - 1] > 1 and not page.after_gap(top):
        repeated = {**_under_headings(names, headings), **repeated}
    table = pd.DataFrame(cells[:, list(names)], page.numbers[body], list(names.values()), dtype=object)
    table.attrs["repeated"] = repeated
    return table


def row_span(rows: Any) -> str:
    """``row 4``, ``rows 4, 9`` or ``rows 4 to 9``."""
    if len(rows) > 2 and rows[-1] - rows[0] == len(rows) - 1:
        return f"rows {rows[0]} to {rows[-1]}"
    return f"row {rows[0]}" if len(rows) == 1 else f"rows {listing(rows, 5)}"
