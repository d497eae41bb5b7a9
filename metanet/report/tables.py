"""Tables, and the same as CSV for a spreadsheet."""

import base64
import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from metanet.io.writing import inert

MOST_ROWS = 6000  # on the page; the CSV has them all


@dataclass(frozen=True, eq=False)
class Column:
    label: str
    values: Any
    shown: Callable[[float], str] | None = None  # None for text
    percent: bool = False
    bars: bool = False

    def text(self, row: int) -> str:
        return str(self.values[row]) if self.shown is None else self.shown(self.values[row])

    def key(self, row: int) -> str:
        """What a number is sorted by."""
        return "" if np.isnan(self.values[row]) else f"{self.values[row]:.6g}".replace("inf", "Infinity")

    def bar(self, row: int) -> tuple[float, float]:
        """Where a bar from zero starts, and its length, as percentages of the column's width."""
        values = np.nan_to_num(np.asarray(self.values, dtype=float), posinf=0, neginf=0)
        low, high = min(values.min(), 0), max(values.max(), 0)
        scale = 100 / ((high - low) or 1)
        return round((min(values[row], 0) - low) * scale, 1), round(abs(values[row]) * scale, 1)


@dataclass(frozen=True, eq=False)
class Table:
    """The first column names the rows."""

    caption: str
    columns: Sequence[Column]
    order: Sequence[int] | None = None

    @property
    def rows(self) -> Sequence[int]:
        return range(len(self.columns[0].values)) if self.order is None else self.order

    def csv(self, lang: str) -> bytes:
        """As Excel saves it in that language, with the mark that makes it read accents, and no formulas."""
        separator, decimal = (";", ",") if lang == "es" else (",", ".")
        out = io.StringIO()
        writer = csv.writer(out, delimiter=separator)
        writer.writerow(_text(column.label + " (%)" * column.percent) for column in self.columns)
        for row in self.rows:
            writer.writerow(
                _text(column.text(row)) if column.shown is None else _number(column, row, decimal)
                for column in self.columns
            )
        return out.getvalue().encode("utf-8-sig", errors="replace")

    def link(self, lang: str) -> str:
        return "data:text/csv;charset=utf-8;base64," + base64.b64encode(self.csv(lang)).decode()


def _text(cell: str) -> str:
    """Safe whichever of comma and semicolon the reader's Excel splits at."""
    return ",".join(str(inert(part)) for part in cell.split(","))


def _number(column: Column, row: int, decimal: str) -> str:
    value = column.values[row] * (100 if column.percent else 1)
    if not np.isfinite(value):
        return ""
    return (f"{value:.0f}" if abs(value) >= 1e6 else f"{value:.6g}").replace(".", decimal)
