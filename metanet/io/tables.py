"""The one path by which every table is read."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from metanet._errors import InputError, listing, warn
from metanet.io import limits
from metanet.io.columns import columns_like, is_code_name, source_of
from metanet.io.delimited import split_rows, unpacked
from metanet.io.encoding import decode
from metanet.io.ids import as_text, each
from metanet.io.layout import clean_cell, distinct_labels, frame_rows
from metanet.io.numbers import as_numbers, is_missing, is_number, record_marks, whole_if_possible
from metanet.io.selection import Where, conditions, select
from metanet.io.totals import without_totals
from metanet.io.workbooks import Workbook, is_workbook

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    where: Where | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, xls, ods or dbf file, or tidy a DataFrame.

    The encoding, separator, decimal mark and header row are worked out, and titles, totals and footnotes are
    left out; ``attrs["notes"]`` says what was done. Columns of figures arrive as numbers. Codes, known by
    their column's name or a leading zero, stay text. So, with a warning, does a column that can be read in
    two ways (``1.234``).

    Parameters
    ----------
    sheet
        A sheet's name, or its number from 1. Needed when several sheets hold a table.
    where
        The rows to keep: a value, or a list of values, for each column.
    encoding, decimal, header
        The encoding, the decimal mark (``"."`` or ``","``) and the header's row number, from 1.

    Examples
    --------
    >>> raw = pd.DataFrame({"Año": [2018, 2019], "Población": ["1.630.592", "1.628.981"]})
    >>> read_table(raw, where={"ano": 2018})["Población"].tolist()
    [1630592]
    """
    table = load_table(source, sheet=sheet, where=where, encoding=encoding, decimal=decimal, header=header)
    doubts: list[str] = []
    typed = pd.DataFrame({column: typed_column(table, column, doubts) for column in table.columns})
    for doubt in doubts:
        warn(doubt)
    typed.attrs = table.attrs | {"notes": table.attrs["notes"] + doubts}
    return typed.reset_index(drop=True)


def load_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    where: Where | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    needs: Iterable[object] = (),
) -> pd.DataFrame:
    """`read_table` before any cell is converted, indexed by row number in the file.

    Readers that know what each column is for start here, so ``NA`` and ``1E5`` can still be codes.
    ``needs`` names columns, and picks out the sheet that has them.
    """
    wanted = [name for name in (*needs, *conditions(where)) if name is not None]
    tables = load_sheets(source, sheet=sheet, encoding=encoding, decimal=decimal, header=header)
    return without_totals(select(choose_sheet(tables, wanted), where))


def load_sheets(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> dict[str, pd.DataFrame]:
    """Every table in a source, by sheet. A source without sheets has one, called ``''``."""
    if isinstance(source, pd.DataFrame | pd.Series):
        name, tables = source_of(source), {"": _from_frame(source, decimal)}
    else:
        file = limits.existing_file(source)
        name = file.name
        if is_workbook(file):
            tables = _from_workbook(Workbook(file), sheet, header, decimal)
        elif sheet is not None:
            raise InputError(f"{name} is not a workbook, so it has no sheet {sheet!r}. Leave sheet out.")
        else:
            tables = {"": _from_file(file, encoding, header, decimal)}
    if not (tables := {label: table for label, table in tables.items() if not table.empty}):
        raise InputError(f"{name} has no rows of data under a header. Check that it is the right file.")
    return tables


def _labelled(
    table: pd.DataFrame, source: str, notes: list[str], decimal: str | None, separator: str | None = None
) -> pd.DataFrame:
    table.attrs.update(source=source, notes=notes)
    record_marks(table, decimal, separator)
    return table


def _from_file(file: Path, encoding: str | None, header: int | None, decimal: str | None) -> pd.DataFrame:
    notes: list[str] = []
    if file.suffix.lower() == ".dbf":
        from metanet.io.shapefiles import read_dbf

        return _labelled(tidy_frame(read_dbf(file, encoding, notes)), file.name, notes, decimal)
    data = file.read_bytes()
    if data.startswith((b"SQLite format 3", b"\0\0\x27\x0a")):
        raise InputError(
            f"{file.name} is a map, not a table. Give a shapefile's .dbf, or export the layer as CSV or xlsx."
        )
    rows, separator = split_rows(decode(data, file.name, notes, encoding), file.name)
    return _from_rows(rows, file.name, header, notes, decimal, separator)


def _from_rows(
    rows: list[list[Any]],
    source: str,
    header: int | None,
    notes: list[str],
    decimal: str | None,
    separator: str | None = None,
) -> pd.DataFrame:
    if split := unpacked(rows, source):
        rows, separator = split
        notes.append(f"{source} has each row in one cell; they were split at {separator!r}.")
    return _labelled(frame_rows(rows, source, header, notes), source, notes, decimal, separator)


def _from_workbook(
    book: Workbook, sheet: str | int | None, header: int | None, decimal: str | None
) -> dict[str, pd.DataFrame]:
    tables, errors = {}, []
    for name in book.visible if sheet is None else [book.find(sheet)]:
        source = book.file.name if len(book.names) == 1 else f"{book.file.name} (sheet {name!r})"
        counted = str(sheet).isdecimal() and str(sheet) != name
        notes = [f"Sheet {sheet} of {book.file.name}, counting from 1, is {name!r}."] if counted else []
        rows = book.rows(name)
        try:
            tables[name] = _from_rows(rows, source, header, notes, decimal)
        except InputError as error:  # header= need not suit the other sheets
            errors.append(error)
    if errors and not tables:
        raise errors[0]
    return tables


def _from_frame(frame: pd.DataFrame | pd.Series, decimal: str | None) -> pd.DataFrame:
    frame = pd.DataFrame(frame) if isinstance(frame, pd.Series) else frame
    counts_rows = frame.index.dtype.kind == "i" and frame.index.name is None
    if counts_rows and frame.shape[0] == frame.shape[1]:  # unless it is a matrix labelled by whole numbers
        counts_rows = set(map(as_text, frame.index)) != set(map(as_text, frame.columns))
    table = frame if counts_rows else frame.reset_index(allow_duplicates=True)
    table = tidy_frame(pd.DataFrame(table))
    known = frame.attrs.get("decimal", {})
    table.attrs["repeated"] |= frame.attrs.get("repeated", {})
    _labelled(table, source_of(frame), list(frame.attrs.get("notes", [])), decimal)
    if known:  # a table that was read earlier remembers what its file showed
        table.attrs["decimal"] = known | {"given": decimal or known["given"]}
    return table


def tidy_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with distinct text labels, trimmed cells and rows numbered from 1."""
    labels = [
        " ".join(map(as_text, c)).strip() if isinstance(c, tuple) else as_text(c) for c in frame.columns
    ]
    names = dict(enumerate(labels))
    repeated: dict[str, list[str]] = {}
    if len(set(labels)) < len(labels) or "" in labels:
        names, repeated = distinct_labels(labels, [""] * len(labels), frame.to_numpy(dtype=object))
    columns = {}
    for position, name in names.items():
        cells = frame.iloc[:, position].reset_index(drop=True)
        if cells.dtype.kind == "O" and cells.dtype.name != "geometry":
            cells = pd.Series([clean_cell(_hashable(cell)) for cell in cells.to_numpy(object)], dtype=object)
        columns[name] = cells
    table = pd.DataFrame(columns, index=pd.RangeIndex(len(frame))).set_axis(pd.RangeIndex(1, len(frame) + 1))
    table.attrs = {"repeated": repeated}
    return table


def _hashable(cell: object) -> object:
    return str(cell) if type(cell).__hash__ is None else cell


def choose_sheet(tables: dict[str, pd.DataFrame], needs: list[object]) -> pd.DataFrame:
    """The sheet that has the needed columns, when only one has."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    fit = {
        name: (sum(bool(columns_like(table, need)) for need in needs), _has_figures(table))
        for name, table in tables.items()
    }
    best = [name for name in tables if fit[name] == max(fit.values())]
    table = tables[best[0]]
    if not all(tables[name].equals(table) for name in best[1:]):
        file = source_of(table).split(" (sheet ")[0]
        raise InputError(f"{file} has tables on sheets {listing(best, 24)}. Choose one with sheet=.")
    others = [name for name in tables if name != best[0]]
    table.attrs["notes"].append(f"Read {source_of(table)}, and not {listing(others)}.")
    return table


def _has_figures(table: pd.DataFrame) -> bool:
    return table.shape[1] > 1 and any(map(is_number, table.head(20).to_numpy().ravel()))


def typed_column(table: pd.DataFrame, column: Any, notes: list[str]) -> pd.Series:
    """A column of unknown purpose: numbers if it surely holds them, and otherwise text."""
    cells = table[column]
    if cells.dtype != object:
        return cells
    given = [cell for cell in cells.unique() if not is_missing(cell)]
    coded = is_code_name(column) and any(isinstance(cell, str) for cell in cells.unique())
    if given and not coded and all(map(is_number, given)) and not any(map(_is_code, given)):
        try:
            return whole_if_possible(as_numbers(table, column))
        except InputError as error:
            notes.append(f"{error} It was left as text.")
    if not coded and not any(isinstance(cell, str) for cell in given):
        return cells.infer_objects()
    text = each(cells, lambda cell: cell if isinstance(cell, str) else as_text(cell) or None)
    return pd.Series(text, index=cells.index, name=column).infer_objects()


def _is_code(cell: object) -> bool:
    return isinstance(cell, str) and cell.isdigit() and (len(cell) > 15 or (len(cell) > 1 and cell[0] == "0"))
