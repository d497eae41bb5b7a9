"""The sheets of an Excel or OpenDocument workbook, as rows of cells."""

import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from metanet._errors import InputError, MetanetError, listing
from metanet.io import limits
from metanet.io.columns import fold

_FAR_CELL = re.compile(rb'c r="([A-Z]{2,3})\d+"[^>/]*>')


def is_workbook(file: Path) -> bool:
    """Told by content, since exports are often text under the name ``.xls``, and the reverse."""
    with file.open("rb") as stream:
        return stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def _readable(file: Path) -> Iterator[None]:
    try:
        yield
    except (MetanetError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the reader's panics are not Exceptions
        raise InputError(
            f"{file.name} cannot be read as a workbook ({error}). If it is an archive, unpack it; "
            "if it has a password, remove it; otherwise save it again as xlsx or CSV."
        ) from None


def _check_extent(file: Path) -> None:
    """A stray cell in the far corner would make the reader allocate the whole rectangle."""
    with zipfile.ZipFile(file) as archive:
        limits.check_archive(archive, file.name)
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                xml = archive.read(name)
                if far := set(_FAR_CELL.findall(xml)):
                    last = max(far, key=lambda letters: (len(letters), letters))
                    columns = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(last)))
                    rows = max(map(int, re.findall(rb'c r="[A-Z]+(\d+)"[^>/]*>', xml)))
                    limits.check_size(rows * columns, limits.CELLS, "cells up to its last one", file.name)


class Workbook:
    """An open workbook. ``visible`` lists the sheets that its user sees."""

    def __init__(self, file: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.file = file
        with _readable(file), file.open("rb") as stream:
            if stream.read(2) == b"PK":
                _check_extent(file)
            stream.seek(0)
            self._book = CalamineWorkbook.from_filelike(stream)
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible] or self.names

    def find(self, sheet: str | int) -> str:
        """The sheet of that name or, failing that, of that number, counted from 1."""
        found = [name for name in self.names if name == str(sheet)]
        found = found or [name for name in self.names if fold(name) == fold(sheet)]
        if len(found) == 1:
            return found[0]
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(self.visible):
            return self.visible[int(sheet) - 1]
        raise InputError(f"{self.file.name} has no sheet {sheet!r}. Choose from {listing(self.names, 24)}.")

    def rows(self, name: str) -> list[list[Any]]:
        """A sheet's cells from A1, with a label merged over several rows repeated on each."""
        with _readable(self.file):
            sheet = self._book.get_sheet_by_name(name)
            limits.check_size(sheet.height * sheet.width, limits.CELLS, "cells", self.file.name)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False) if sheet.height else []
            merged = getattr(sheet, "merged_cell_ranges", None) or []
        tall = [(top, bottom, left) for (top, left), (bottom, right) in merged if left == right]
        per_column = Counter(column for _, _, column in tall)
        for top, bottom, column in tall:
            if top < len(rows) and column < len(rows[top]):
                cell = rows[top][column]
                # One figure that spans two places belongs to neither; a code or a year labels both.
                if isinstance(cell, str) or (per_column[column] > 1 and column < len(rows[top]) - 1):
                    for row in rows[top + 1 : bottom + 1]:
                        row[column] = cell
        return rows
