"""Tables with a figure for pairs of places: a row for each pair, or a matrix."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io.columns import find_column, fold, source_of, words
from metanet.io.ids import as_text, candidates, each, id_key, match_ids, near_matches
from metanet.io.numbers import as_counts, is_missing, is_number
from metanet.io.selection import filter_advice
from metanet.io.totals import TOTAL

_ORIGIN = {
    *("origin", "origins", "orig", "from", "source", "src", "home", "residence", "o", "i"),
    *("origen", "origenes", "desde", "residencia", "origem", "origine"),
    *("ori", "res", "start", "procedencia", "salida", "saida", "partida"),
}
_DESTINATION = {
    *("destination", "destinations", "dest", "to", "target", "dst", "work", "workplace", "d", "j"),
    *("destino", "destinos", "hacia", "hasta", "trabajo", "trabalho"),
    *("des", "trab", "end", "llegada", "chegada"),
}
_ALONE = {"de": "desde", "para": "hacia"}  # inside a longer label, these say nothing
_AFFIXES = re.compile(r"^(?:cod|id)?(?:mun|mpio)?|id$")
_INFINITE = {"inf", "infinity", "infinito", "∞"}


@dataclass(frozen=True)
class Pairs:
    """Positions in the table of places (-1 for an unknown one), and a figure (NaN for an empty cell)."""

    origins: np.ndarray
    targets: np.ndarray
    values: np.ndarray
    source: str
    matrix: bool
    percent: bool
    unmatched: str


class PairReader:
    """Reads the pairs in `table`, for `places` indexed by id. `notes` gains a line for each inference."""

    def __init__(self, table: pd.DataFrame, places: pd.DataFrame, notes: list[str], *, people: bool) -> None:
        self.table, self.source, self.notes, self.people = table, source_of(table), notes, people
        self.ids = places.index.tolist()
        self.names = places["name"].tolist() if "name" in places.columns else None
        notes.extend(note for note in table.attrs.get("notes", []) if note not in notes)

    def read(self, origin: Any, destination: Any, value: Any, usual: set[str]) -> Pairs:
        """The pairs, in either form. `usual` holds the words by which the column of figures is known."""
        start = self._end(origin, _ORIGIN, _DESTINATION)
        end = self._end(destination, _DESTINATION, _ORIGIN)
        named = any(option is not None for option in (origin, destination, value))
        if not named and (start is None or end is None) and (side := self._side()) is not None:
            return self._matrix(side)
        if (start is None) != (end is None):
            start, end = self._other_end(start, end), self._other_end(end, start)
        if start is None or end is None or start == end:
            raise InputError(
                f"{self.source} has the columns {listing(self.table.columns)}, and it is not clear which "
                "hold origins and destinations. Call those two 'origin' and 'destination'"
                + (", or name them with origin= and destination=" if self.people else "")
                + f". A matrix needs ids, such as {listing(self.ids[:3])}, as its header and first column."
            )
        value = self._figures([start, end], usual) if value is None else find_column(self.table, value)
        if value in (start, end):
            raise InputError(f"Column {value!r} of {self.source} holds places. Give another as value=.")
        return self._long(start, end, value)

    def _known(self, cells: Any) -> np.ndarray:
        return np.array([len(found) for found in candidates(cells, self.ids, self.names)], dtype=int)

    def _side(self) -> Any:
        """The column that labels the rows of a matrix, or None if the table is not one."""
        known = self._known(self.table.columns) > 0
        others = self.table.columns[~known]
        fits = {c: (self._known(self.table[c].to_numpy()) == 1).sum() for c in [*others[:5], *others[-5:]]}
        return max(fits, key=fits.__getitem__) if known.any() and any(fits.values()) else None

    def _end(self, given: Any, own: set[str], other: set[str]) -> Any:
        """The column of one end. Of a code and a name, the one that identifies more places."""
        if given is not None:
            return find_column(self.table, given)
        found = [c for c in self.table.columns if _mentions(c, own) and not _mentions(c, other)]
        if len(found) < 2:
            return next(iter(found), None)
        fits = {c: (self._known(self.table[c].to_numpy()) == 1) for c in found}
        best = max(found, key=lambda column: fits[column].sum())
        for rival in found:
            if rival != best and (fits[rival] & fits[best]).mean() > 0.5:
                both = self.table[fits[rival] & fits[best]]
                if (self._match(both[rival]) != self._match(both[best])).any():
                    return None
        return best

    def _other_end(self, own: Any, other: Any) -> Any:
        """Where one end is named, the other is the only further column of places."""
        if own is not None:
            return own
        rest = [c for c in self.table.columns if c != other and not _mentions(c, _ORIGIN | _DESTINATION)]
        found = [c for c in rest if (self._known(self.table[c].to_numpy()) == 1).mean() > 0.5]
        if len(found) != 1 or len(self.table.columns) < 3:
            return None
        if (self._match(self.table[found[0]]) == self._match(self.table[other])).mean() > 0.9:
            return None  # the same end again, by name
        self.notes.append(f"In {self.source}, {found[0]!r} was taken as the other end from {other!r}.")
        return found[0]

    def _figures(self, ends: list[Any], usual: set[str]) -> Any:
        rest = [c for c in self.table.columns if c not in ends]
        numeric = [c for c in rest if self._has_figures(c)]
        numeric = [c for c in numeric if not _mentions(c, _ORIGIN | _DESTINATION)] or numeric or rest
        numeric = [c for c in numeric if not _is_bookkeeping(self.table[c])] or numeric
        found = [column for column in numeric if _mentions(column, usual)] or numeric
        if len(found) != 1:
            raise InputError(
                f"It is not clear which column of {self.source} holds the figures: it has "
                f"{listing(self.table.columns)}. "
                + ("Name it with value=." if self.people else "Keep only the one that you mean.")
            )
        if len(rest) > 1:
            self.notes.append(f"The figures in {self.source} were read from column {found[0]!r}.")
        return found[0]

    def _has_figures(self, column: Any) -> bool:
        return any(is_number(_bare(cell)) for cell in self.table[column].dropna().unique()[:50])

    def _match(self, cells: Any) -> np.ndarray:
        return match_ids(np.asarray(cells, dtype=object), self.ids, names=self.names, source=self.source)

    def _long(self, start: Any, end: Any, value: Any) -> Pairs:
        cells = self.table[[start, end]].to_numpy(dtype=object)
        if (blank := pd.isna(cells).any(axis=1)).any():
            raise InputError(
                f"In {self.source}, rows {listing(self.table.index[blank])} lack an origin or destination. "
                "Fill in both on every row, or remove those rows."
            )
        found = self._match(cells.ravel()).reshape(cells.shape)
        codes = found.copy()
        codes[found < 0] = len(self.ids) + pd.factorize(each(cells[found < 0], id_key))[0]
        keys = codes[:, 0] * (codes.max() + 1) + codes[:, 1]
        if (again := pd.Index(keys).duplicated()).any():
            pairs = dict.fromkeys(f"{as_text(a)} to {as_text(b)}" for a, b in cells[again][:1000])
            raise InputError(
                f"{self.source} lists some pairs more than once: {listing(pairs, 4)}. "
                + filter_advice(self.table, keys, [start, end, value])
            )
        values, percent = self._numbers(self.table[value], value)
        unmatched = self._unmatched(cells[found < 0])
        return Pairs(found[:, 0], found[:, 1], values, self.source, False, percent, unmatched)

    def _matrix(self, side: Any) -> Pairs:
        table, labels = self.table, self.table.columns
        known = self._known(labels) > 0
        figures = [c for c, place in zip(labels, known, strict=True) if place or self._is_outsider(c, side)]
        table = table[
            [not _is_total(cell) for cell in table[side]] | (self._known(table[side].to_numpy()) > 0)
        ]
        if (blank := table[side].isna()).any():
            raise InputError(
                f"In {self.source}, rows {listing(table.index[blank])} name no place. Label or remove them."
            )
        ends = [np.asarray(cells, dtype=object) for cells in (table[side], figures)]
        rows, columns = (self._once(cells) for cells in ends)
        stacked = pd.Series(table[figures].to_numpy().ravel(), index=np.repeat(table.index, len(figures)))
        try:  # as one column, since all the cells share a decimal mark
            values, percent = self._numbers(stacked, "")
        except InputError as error:
            message = str(error).replace("Column '' of", "The matrix in").replace("column '' of ", "")
            raise InputError(message.replace(", or choose another column", "")) from None
        unmatched = self._unmatched(np.concatenate([ends[0][rows < 0], ends[1][columns < 0]]))
        origins, targets = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
        corner = [word for word in words(side) if word in _ORIGIN | _DESTINATION]
        turned = bool(corner) and corner[0] in _DESTINATION
        if turned:
            origins, targets = targets, origins
        self.notes.append(f"In {self.source}, each {'column' if turned else 'row'} was taken as an origin.")
        return Pairs(origins, targets, values, self.source, True, percent, unmatched)

    def _is_outsider(self, column: Any, side: Any) -> bool:
        """Whether a column that is no known place has figures for one, rather than labels or totals."""
        return column != side and not _is_total(column) and self._has_figures(column)

    def _once(self, cells: np.ndarray) -> np.ndarray:
        found = self._match(cells)
        if (again := pd.Index(found).duplicated() & (found >= 0)).any():
            raise InputError(
                f"The matrix in {self.source} has more than one row or column for "
                f"{listing(map(as_text, cells[again]))}. Keep one of each. A table with a row for each pair "
                "needs a header that says 'origin' and 'destination'."
            )
        return found

    def _numbers(self, cells: pd.Series, label: Any) -> tuple[np.ndarray, bool]:
        """The figures, and whether they were written with a per cent sign."""
        percent, endless = False, np.zeros(len(cells), dtype=bool)
        if not self.people:
            text = cells.dtype.kind not in "iuf"
            endless = each(cells, _is_infinite).astype(bool) if text else np.isposinf(cells.to_numpy(float))
            cells = cells.mask(endless)
        elif cells.dtype.kind not in "iuf":
            given = [cell for cell in cells.unique() if not is_missing(cell) and as_text(cell) != "0"]
            percent = bool(given) and all(isinstance(cell, str) and cell.endswith("%") for cell in given)
            cells = pd.Series(each(cells, _bare), index=cells.index) if percent else cells
        column = cells.to_frame(label)
        column.attrs = self.table.attrs
        values = as_counts(column, label, whole=self.people and not percent).to_numpy()
        return np.where(endless, np.inf, values), percent

    def _unmatched(self, cells: np.ndarray) -> str:
        return near_matches(pd.unique(cells), [*self.ids, *(self.names or [])]) if len(cells) else ""


def _mentions(column: Any, terms: set[str]) -> bool:
    """Whether a label is a term, or has one as a word: ``cod_origen``, ``originId``, but not ``d_km``."""
    label = fold(column)
    longer = {term for term in terms if len(term) > 1}
    bare = _ALONE.get(label) or _AFFIXES.sub("", label)
    return label in terms or bare in terms or not longer.isdisjoint(words(column))


def _is_bookkeeping(cells: pd.Series) -> bool:
    """A year, or the row numbers that pandas and R write without a heading."""
    return fold(cells.name) in ("year", "ano", "anio", "column1", "unnamed0")


def _is_total(label: object) -> bool:
    return isinstance(label, str) and bool(TOTAL.fullmatch(label) or label == "All")


def _is_infinite(cell: object) -> bool:
    return str(cell).casefold() in _INFINITE


def _bare(cell: object) -> object:
    return cell.removesuffix("%").strip() if isinstance(cell, str) else cell
