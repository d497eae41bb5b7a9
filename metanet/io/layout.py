"""Finding the table on a page: its header, and the titles, totals and footnotes around it."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io import limits
from metanet.io.columns import fold
from metanet.io.ids import as_text, each
from metanet.io.numbers import is_missing, is_number

_REMARK = re.compile(
    r"(?:fuentes?|fontes?|sources?|notas?|notes?|obs|elabora\w+)\s*(?:[:.]|\d)|[*†#]+\s*\w|\(\w{1,3}\)\s|\d/\s",
    re.IGNORECASE,
)
TOTAL = re.compile(r"(?:grand? |sub-? ?)?tota(?:l|les|ls|is)(?:[ :(*].*)?|suma|soma|sum", re.IGNORECASE)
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


def _mostly_numbers(cells: np.ndarray) -> bool:
    given = [cell for cell in cells if not is_missing(cell)]
    return bool(given) and 2 * sum(map(is_number, given)) >= len(given)


def _is_title(page: _Page, row: int) -> bool:
    count, following = page.counts[row], row + 1
    if following == len(page.cells):
        return False
    if count == 1 and page.usual > 1:  # a title, unless it heads the figures beside unnamed labels
        alone = page.usual == 2 and page.numeric[page.filled[row]].all() and not page.is_labels(following)
        return not (
            alone
            and page.counts[following] == 2
            and page.filled[following].argmax() < page.filled[row].argmax()
        )
    if count <= page.usual / 2 or (
        count > 1 and len(set(page.cells[row][page.filled[row]])) == 1 and page.is_labels(following)
    ):
        return True
    remark = bool(_REMARK.match(page.first(row))) or page.first(row).endswith(":")
    if page.has_figures(following) and not page.is_labels(following) and page.counts[following] >= page.usual:
        # Nothing else can be the header, unless that is a row of codes or dates.
        return bool(count < page.counts[following] - 1 and remark)
    if remark or page.counts[following] == 1 and page.after_gap(following) and _labels_below(page, row):
        return True
    if page.usual == 1:
        return page.after_gap(following) and row < 5
    wider = page.counts[following] > count or page.after_gap(following)
    return bool(wider and page.is_labels(following) and page.counts[following] >= page.usual) or (
        count < page.usual and not page.filled[row, page.filled[following]].all() and _labels_below(page, row)
    )


def _labels_below(page: _Page, row: int) -> bool:
    """Whether a full row of labels comes before the first row of figures."""
    for below in range(row + 1, min(row + 30, len(page.cells))):
        if page.counts[below] >= page.usual:
            return page.is_labels(below)
    return False


def _header_row(page: _Page, header: int | None, source: str) -> int:
    if header is not None:
        if isinstance(header, bool) or header not in page.numbers.tolist():
            raise InputError(
                f"header={header!r} is not a row with content in {source}. Rows count from 1, as in Excel."
            )
        return page.numbers.tolist().index(header)
    row = next((row for row in range(min(len(page.cells), 200)) if not _is_title(page, row)), 0)
    labels = [cell for cell in page.cells[row] if cell is not None]
    unfinished = len(set(labels)) < len(labels) or len(labels) < page.usual
    return row + 1 if unfinished and page.is_labels(row + 1) and not page.after_gap(row + 1) else row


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


def _footnotes_start(page: _Page, header: int) -> int:
    end = start = len(page.cells)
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
    if _REMARK.match(text):
        return True
    if page.numeric[column]:
        return not is_missing(text) and (page.counts[row] < page.usual or page.after_gap(row))
    longest = max(len(as_text(cell)) for cell in page.cells[body, column][:5000])
    prose = len(text.split()) > 2 and len(text) > longest and page.counts[row] < page.usual
    return bool(prose or (page.after_gap(row) and not any(map(str.isdigit, text[:1]))))


def _total_rows(cells: np.ndarray) -> np.ndarray:
    """Rows that add up others. "Total" as one of a few categories (urban, rural, total) is data."""
    found = np.zeros(len(cells), dtype=bool)
    for column in range(min(cells.shape[1], 12)):
        codes, distinct = pd.factorize(cells[:, column])
        hits = [k for k, cell in enumerate(distinct) if isinstance(cell, str) and TOTAL.fullmatch(cell)]
        if not hits:
            continue
        rows = np.isin(codes, hits)
        if rows.sum() == 1:
            category = column > 0 and pd.notna(cells[rows]).all() and cells[rows, 0][0] in cells[~rows, 0]
        else:
            category = (
                len(hits) == 1 and rows.sum() >= len(cells) / len(distinct) / 2 and _are_complete(cells, rows)
            )
        if not category:
            found |= rows
    return found


def _are_complete(cells: np.ndarray, rows: np.ndarray) -> bool:
    return bool(pd.notna(cells[rows]).any(axis=0).sum() >= pd.notna(cells[~rows]).all(axis=0).sum())


def _check_lengths(page: _Page, header: int, body: np.ndarray, source: str) -> None:
    """In delimited text, a row longer than its header has had a value split in two."""
    width = page.lengths[header]
    long = body[page.filled[body, width:].any(axis=1)]
    if len(long):
        raise InputError(
            f"In {source} the header (row {page.numbers[header]}) has {width} columns, but rows "
            f"{listing(page.numbers[long], 5)} have more. Put quotation marks round values that contain "
            "the separator, or give header= if the header is on another row."
        )


def frame_rows(rows: list[list[Any]], source: str, header: int | None, notes: list[str]) -> pd.DataFrame:
    """The table in ``rows``, indexed by row number, with its cells as they were stored."""
    page = _Page(rows, source)
    if not len(page.cells):
        return pd.DataFrame()
    top = _header_row(page, header, source)
    end = _footnotes_start(page, top)
    body = np.arange(top + 1, end)
    again = (page.cells[body] == page.cells[top]).all(axis=1)
    if len(body) and all(as_text(cell).startswith("#") for cell in page.cells[top + 1] if cell):
        again[0] = True  # the row of HXL tags in humanitarian data
    for k in np.flatnonzero(page.counts[body] == 1):
        again[k] |= page.usual > 1 and bool(_REMARK.match(page.first(body[k])))
    totals = _total_rows(page.cells[body]) & ~again
    skipped = {
        "above the header": page.numbers[:top],
        "as totals": page.numbers[body[totals]],
        "as remarks or repeated headers": page.numbers[[*body[again], *range(end, len(page.cells))]],
    }
    if parts := [f"{_span(found)} {why}" for why, found in skipped.items() if len(found)]:
        notes.append(f"In {source}, skipped {'; '.join(parts)}.")
    body = body[~(again | totals)]
    _check_lengths(page, top, body, source)
    cells = page.cells[body]
    names, repeated = distinct_labels(*_labels(page, top), cells)
    table = pd.DataFrame(cells[:, list(names)], page.numbers[body], list(names.values()), dtype=object)
    table.attrs["repeated"] = repeated
    return table


def _span(rows: np.ndarray) -> str:
    return f"row {rows[0]}" if len(rows) == 1 else f"rows {listing(rows, 5)}"
