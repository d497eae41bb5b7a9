"""Reported cases, and other figures by place or by place and time."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io.arrangement import Known, Places, place_column, value_column
from metanet.io.columns import find_column, source_of
from metanet.io.joins import Columns, as_list, join_rows
from metanet.io.numbers import as_counts, as_numbers
from metanet.io.selection import Where, conditions
from metanet.io.series import read_series
from metanet.io.tables import Source, load_table


def read_cases(
    source: Source,
    *,
    cases: Columns | None = None,
    date: Columns | None = None,
    place: Columns | None = None,
    places: Places | None = None,
    where: Where | None = None,
    period: Literal["day", "week", "month", "year"] | None = None,
    dayfirst: bool | None = None,
    year: int | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a series of cases: one row for each period, and one column for each place.

    The file may have a row for each place and time, a column for each place, or a column for each time.
    The index has the first day of every period from the first to the last, and a period with no figure is
    NaN, never zero. Numbered weeks are epidemiological: they start on Sunday, and week 1 holds 4 January.
    ``attrs["period"]`` is ``"day"``, ``"week"``, ``"month"`` or ``"year"``, and ``attrs["notes"]`` lists what
    was assumed.

    Parameters
    ----------
    cases, date, place
        The columns, where they cannot be recognised. ``date`` may be several: ``["year", "week"]``.
    places
        Patches, a graph or a list of ids. The file's codes or names are matched to these, and the columns
        are then their ids. Places that the file does not mention get no column.
    period, dayfirst, year
        The length of a period, whether 01/02/2024 is in February, and the year of weeks that have none.
    where, sheet, header, encoding, decimal
        As in `read_table`.

    Examples
    --------
    >>> weekly = read_cases(pd.DataFrame({"semana": ["2010/w01", "2010/w03"], "cali": [257, 335]}))
    >>> weekly["cali"].tolist(), str(weekly.index[0].date())
    ([257.0, nan, 335.0], '2010-01-03')
    """
    needs = [*as_list(cases), *as_list(date), *as_list(place)]
    table = load_table(
        source, sheet=sheet, where=where, encoding=encoding, decimal=decimal, header=header, needs=needs
    )
    return read_series(
        table,
        values=cases,
        option="cases",
        date=date,
        place=place,
        places=places,
        period=period
        or (source.attrs.get("period") if isinstance(source, pd.DataFrame | pd.Series) else None),
        dayfirst=dayfirst,
        year=year,
    )


def read_by_time(
    source: Source,
    places: Places | None = None,
    *,
    value: Columns | None = None,
    date: Columns | None = None,
    place: Columns | None = None,
    period: str | None = None,
    dayfirst: bool | None = None,
    year: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Measurements, such as temperature, laid out as by `read_cases`. ``options`` are `read_table`'s.

    Months with no year (1 to 12, or names) give the index 1 to 12, named ``month``.
    """
    table = load_table(source, needs=[*as_list(value), *as_list(date), *as_list(place)], **options)
    return read_series(
        table,
        values=value,
        option="value",
        date=date,
        place=place,
        places=places,
        period=period,
        dayfirst=dayfirst,
        year=year,
    )


def read_by_place(
    source: Source | Mapping[Any, Any],
    places: Places,
    *,
    value: str | None = None,
    place: Columns | None = None,
    counts: bool = True,
    **options: Any,
) -> pd.Series:
    """One number for each of ``places``, in their order, and NaN for a place that the table leaves out.

    ``counts`` says that the numbers are of cases or people: never negative, and seldom fractions.
    ``options`` are `read_table`'s.

    >>> read_by_place({5001: 33}, ["05001", "05002"]).tolist()
    [33.0, nan]
    """
    if isinstance(source, Mapping | pd.Series):
        ids, figures = list(source.keys()), [figure for _, figure in source.items()]
        source, place, value = pd.DataFrame({"id": ids, "value": figures}, dtype=object), "id", "value"
    known = Known.of(places)
    table = load_table(source, needs=[*as_list(place), value], **options)
    skip = {find_column(table, column) for column in (*as_list(value), *conditions(options.get("where")))}
    place = place if place is not None else place_column(table, skip, known)
    if place is None:
        raise InputError(
            f"No column of {source_of(table)} has the codes or names of the places "
            f"({listing(known.ids, 4)}). Name it with place=."
        )
    skip |= {find_column(table, column) for column in as_list(place)}
    value = value if value is not None else value_column(table, skip, "cases" if counts else "value")
    rows, positions, _ = join_rows(table, place, known.ids, known.names, [value])
    numbers = np.full(len(known.ids), np.nan)
    numbers[positions] = (as_counts if counts else as_numbers)(rows, value)
    result = pd.Series(numbers, index=pd.Index(known.ids, name="id", tupleize_cols=False), name=value)
    notes = list(rows.attrs["notes"])
    if len(unknown := result.index[result.isna()]):
        notes.append(
            f"{source_of(table)} has no figure for {listing(unknown, 5)}; that is unknown, not zero."
        )
    result.attrs["notes"] = notes
    return result
