"""Which columns of a table hold its places, its times and its figures."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from metanet._errors import InputError, listing
from metanet.io.columns import columns_named, find_column, is_code_name, source_of, words
from metanet.io.dates import Stamp
from metanet.io.ids import as_text, candidates, id_key
from metanet.io.joins import Columns, as_list
from metanet.io.numbers import is_missing, is_number
from metanet.io.selection import total_among
from metanet.io.timeaxis import is_time_name, time_columns, times_across
from metanet.io.totals import TOTAL

Places: TypeAlias = pd.DataFrame | Iterable[Hashable]
CASE_NAMES = (
    "cases",
    "casos",
    "ncasos",
    "numcasos",
    "totalcasos",
    "casostotales",
    "newcases",
    "conteo",
    "count",
)
_PLACE_WORDS = {"place", "lugar", "city", "ciudad", "cidade", "municipio", "municipality", "mpio", "node"}
_PLACE_WORDS |= {"patch", "region", "localidad", "location", "district", "distrito", "name", "nombre", "nome"}
_GROUP_WORDS = {
    "sex",
    "sexo",
    "age",
    "edad",
    "idade",
    "etario",
    "area",
    "evento",
    "especie",
    "species",
    "tipo",
}


@dataclass(frozen=True)
class Known:
    """The places that a table's codes or names may refer to."""

    ids: list[Hashable]
    names: list[object] | None

    @classmethod
    def of(cls, places: Places) -> "Known":
        if isinstance(places, pd.DataFrame):
            return cls(list(places.index), list(places["name"]) if "name" in places else None)
        if hasattr(places, "nodes"):
            return cls(list(places), [name for _, name in places.nodes(data="name")])
        return cls([places] if isinstance(places, str) else list(places), None)

    def matched(self, cells: Iterable[object]) -> int:
        """How many different places the cells name."""
        return len({hits[0] for hits in candidates(cells, self.ids, self.names) if len(hits) == 1})


def figure_columns(table: pd.DataFrame, skip: Iterable[Any]) -> list[Any]:
    """The columns that are mostly numbers, or have nothing in them."""
    samples = {
        c: [v for v in table[c].unique()[:50] if not is_missing(v)] for c in table.columns.drop(list(skip))
    }
    return [column for column, cells in samples.items() if 2 * sum(map(is_number, cells)) >= len(cells)]


def place_column(table: pd.DataFrame, skip: Iterable[Any], known: Known | None) -> Any:
    """The column that says where each row is, or None."""
    others = list(table.columns.drop(list(skip)))
    figures = figure_columns(table, skip)
    named = sorted(filter(_is_place_name, others), key=is_code_name, reverse=True)
    options = [*named, *(column for column in others if column not in figures)]
    if known is None:
        options = [column for column in options if not _is_counter(table, column)]
        return max(options, key=lambda column: _distinct(table, column), default=None)
    scores = {column: known.matched(table[column].unique()) for column in options}
    for column in figures:
        # Counts can equal small codes by chance, so an unnamed column must be first, or be long codes.
        cells = [cell for cell in table[column].unique() if len(as_text(cell)) > 3 or column == others[0]]
        if len(figures) == 1:  # probably the values themselves, so it must be both
            cells = [cell for cell in cells if len(as_text(cell)) > 3 and column == table.columns[0]]
        matched = known.matched(cells) if column not in scores and cells else 0
        if matched > 0.5 * min(_distinct(table, column), len(known.ids)):
            scores[column] = matched
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best is not None and (scores[best] or best in named) else None


def _is_place_name(column: Any) -> bool:
    return is_code_name(column) or bool(_PLACE_WORDS & set(words(column)))


def _distinct(table: pd.DataFrame, column: Any) -> int:
    return len({id_key(cell) for cell in table[column].unique()} - {""})


def value_column(table: pd.DataFrame, skip: Iterable[Any], option: str) -> Any:
    """The one column of figures, or the one named for cases."""
    figures = figure_columns(table, skip)
    named = [column for column in columns_named(table, CASE_NAMES) if column in figures and option == "cases"]
    figures = named or [c for c in figures if not is_code_name(c) and table[c].notna().any()]
    if len(figures) != 1:
        found = f"figures in {listing(figures)}" if figures else f"only the columns {listing(table.columns)}"
        raise InputError(f"{source_of(table)} has {found}. Name the column to read with {option}=.")
    return figures[0]


@dataclass(frozen=True)
class Arrangement:
    """The part that each column plays."""

    down: list[Any]  # the columns of times
    across: dict[Any, Stamp]  # the columns that are each one time
    place: list[Any]
    values: list[Any]


def arrange(
    table: pd.DataFrame,
    values: Columns | None,
    date: Columns | None,
    place: Columns | None,
    known: Known | None,
    option: str,
) -> Arrangement:
    """Fill in whichever of ``values``, ``date`` and ``place`` were not given."""
    given = [find_column(table, column) for column in as_list(values)]
    where = [find_column(table, column) for column in as_list(place)]
    down = time_columns(table.drop(columns=[*where, *given]) if date is None else table, date)
    across = times_across(
        table[list(dict.fromkeys([*down, *given]))] if given else table.drop(columns=where), down
    )
    if not down and not across:
        raise InputError(
            f"{source_of(table)} has no dates, weeks, months or years that can be recognised in its columns "
            f"({listing(table.columns, 12)}). Name the column with date=."
        )
    timely = [c for c in table.columns if is_time_name(c) and not (known and known.matched([c]))]
    used = list(dict.fromkeys([*down, *across, *given, *timely, *where]))
    figures = figure_columns(table, used)
    in_header = known is not None and not across and known.matched(given or figures) > 0
    if not where and not in_header and (across or len(given) < 2):
        where = _place_if_needed(table, used, known, bool(across) or table.duplicated(down).any())
    if across or given:
        return Arrangement(down, across, where, list(across) or given)
    if where or (not in_header and columns_named(table, CASE_NAMES) and option == "cases"):
        return Arrangement(down, across, where, [value_column(table, dict.fromkeys([*used, *where]), option)])
    kept = [column for column in figures if not TOTAL.fullmatch(column) and not _is_counter(table, column)]
    return Arrangement(down, across, where, kept or figures or [value_column(table, used, option)])


def _place_if_needed(
    table: pd.DataFrame, used: list[Any], known: Known | None, times_repeat: bool
) -> list[Any]:
    """Where no time repeats, only a column that is plainly of places is taken for one."""
    found = place_column(table, used, known)
    if found is None or not _distinct(table, found):
        return []
    named = _is_place_name(found)
    is_text = found not in figure_columns(table, used)
    if named or (known is not None and (is_text or times_repeat)):
        return [found] if times_repeat or is_text or _distinct(table, found) == 1 or known else []
    if times_repeat and (
        total_among([as_text(cell) for cell in table[found].unique()]) or _GROUP_WORDS & set(words(found))
    ):
        return []
    return [found] if times_repeat else []


def _is_counter(table: pd.DataFrame, column: Any) -> bool:
    """The row numbers that R and pandas write in an unnamed first column."""
    return column in ("column 1", "Unnamed: 0", "index", "id", "ID") and table[column].is_unique
