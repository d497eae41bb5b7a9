"""The columns of a map and of its table, brought together as one row for each place."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion, warn
from metanet.io.columns import columns_like, find_column, header_advice, source_of
from metanet.io.geometry import WGS84
from metanet.io.ids import as_text, each, near_matches
from metanet.io.joins import Columns, as_list, join_rows, labels_of
from metanet.io.numbers import as_counts, as_numbers, whole_if_possible
from metanet.io.remedies import RemediableError
from metanet.io.tables import typed_column

OWN_COLUMNS = ("id", "name", "humans", "geometry")


def holders(places: pd.DataFrame, rows: pd.DataFrame | None, column: object) -> list[pd.DataFrame]:
    """Which of the table and the map have a column, in that order."""
    frames = [places] if rows is None else [rows, places]
    if found := [frame for frame in frames if columns_like(frame, column)]:
        return found
    known = [label for frame in frames for label in frame.columns if label != "geometry"]
    files = " or ".join(source_of(frame) for frame in frames)
    advice = header_advice(frames[0], column) or suggestion(column, known)
    raise InputError(f"There is no column {column!r} in {files}.{advice}")


def _texts(frame: pd.DataFrame, column: object) -> pd.Series:
    return pd.Series(each(frame[find_column(frame, column)], as_text), index=frame.index).astype(str)


def _warn_of_lost_thousands(people: pd.Series, column: str) -> None:
    """392.93 and 9.642 are what a spreadsheet in English makes of 392.930 and 9.642."""
    fractions = people[people % 1 > 0]
    if len(fractions) and fractions.max() < 1000 and np.allclose(fractions, fractions.round(3), 0, 1e-9):
        warn(
            f"The column {column!r} has fractions of people ({listing(fractions, 3)}). Check that it is "
            "not in thousands, and that a thousands separator has not been taken for a decimal mark."
        )


class Sources:
    """A map indexed by id, and the rows of a table that belong to its places."""

    def __init__(self, places: pd.DataFrame, keys: list[Any], name: str | None) -> None:
        self.places, self.keys, self.name = places, keys, name
        self.rows: pd.DataFrame | None = None
        self.row_keys: list[Any] = []
        self.found = places.index
        self.unmatched = ""

    def join(
        self, rows: pd.DataFrame, table_id: Columns, match_on: Columns | None, values: list[str]
    ) -> None:
        """Pair the table's rows with the places."""
        if absent := [column for column in as_list(table_id) if not columns_like(rows, column)]:
            raise InputError(
                f"{source_of(rows)} has no column {absent[0]!r}. Give its column of codes or names as "
                f"table_id=.{suggestion(absent[0], rows.columns)}"
            )
        places = self.places
        labels = labels_of(places, match_on) if match_on else places.index.to_numpy()
        named = not match_on and self.name is not None and columns_like(places, self.name)
        names = _texts(places, self.name).to_numpy() if named else None
        read = [column for column in values if columns_like(rows, column)]
        self.rows, positions, outside = join_rows(rows, table_id, labels.tolist(), names, read)
        self.row_keys = [find_column(rows, column) for column in as_list(table_id)]
        self.found = places.index[positions]
        if (lost := ~places.index.isin(self.found)).any():
            by_name = names is not None and outside and not any(map(str.isdigit, outside))
            shown = near_matches((names if names is not None and by_name else labels)[lost], outside)
            self.unmatched = (
                f"{source_of(rows)} has no row for {lost.sum():,} of {len(lost):,} places: {shown}."
            )

    def patches(self, population: str | None, wanted: dict[str, str], missing: str) -> gpd.GeoDataFrame:
        """The finished places."""
        columns = {"name": self._names()}
        if population is not None:
            frame = self._holder(population)
            columns["humans"] = self._aligned(frame, as_counts(frame, population))
        for label, column in wanted.items():
            frame = self._holder(column)
            columns[label] = self._aligned(frame, as_numbers(frame, column))
        notes = [*self.places.attrs["notes"], *([] if self.rows is None else self.rows.attrs["notes"])]
        columns |= self._other_columns(list(columns), population, notes)
        patches = gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(self.places["geometry"], crs=WGS84))
        patches = self._settled(patches, population, missing, notes)
        for label in wanted:
            if (blank := patches[label].isna()).any():
                notes.append(f"There is no figure in {wanted[label]!r} for {listing(patches.index[blank])}.")
        patches.attrs = {"notes": list(dict.fromkeys(notes))}
        return patches

    def _holder(self, column: object) -> pd.DataFrame:
        return holders(self.places, self.rows, column)[0]

    def _aligned(self, frame: pd.DataFrame, values: pd.Series) -> pd.Series:
        return values if frame is self.places else values.set_axis(self.found).reindex(self.places.index)

    def _names(self) -> pd.Series:
        ids = self.places.index.to_series()
        if self.name is None:
            return ids
        frame = holders(self.places, self.rows, self.name)[-1]
        names = self._aligned(frame, _texts(frame, self.name))
        return names.mask(names == "").fillna(ids)

    def _other_columns(
        self, taken: list[str], population: str | None, notes: list[str]
    ) -> dict[str, pd.Series]:
        found: dict[str, pd.Series] = {}
        frames = [(self.places, self.keys), *([] if self.rows is None else [(self.rows, self.row_keys)])]
        for frame, keys in frames:
            is_source = population is not None and frame is self._holder(population)
            people = find_column(frame, population) if is_source else None
            for column in frame.columns.difference([*OWN_COLUMNS, *taken], sort=False):
                if column in found and column in self.keys:
                    continue
                if column in keys:
                    values = _texts(frame, column)
                elif column == people:
                    values = whole_if_possible(as_counts(frame, column))
                else:
                    values = typed_column(frame, column, notes)
                if column in found and values.dtype.kind in "iuf":
                    notes.append(f"Both files have {column!r}; that of {source_of(frame)} was kept.")
                found[column] = self._aligned(frame, values)
        return found

    def _settled(
        self, patches: gpd.GeoDataFrame, population: str | None, missing: str, notes: list[str]
    ) -> gpd.GeoDataFrame:
        """Apply ``missing`` to the places that have no row or no figure."""
        absent, problem = ~patches.index.isin(self.found), self.unmatched
        blank = np.zeros_like(absent) if population is None else patches["humans"].isna().to_numpy() & ~absent
        if blank.any():
            source = source_of(self._holder(population))
            problem = (
                f"{problem} {source} has no figure in {population!r} for {listing(patches.index[blank])}."
            )
        if problem and missing == "error":
            advice = (
                "Complete the file, select a region with where=, or give missing='drop' to leave those "
                "places out or missing='zero' to keep them with no people."
            )
            raise RemediableError(problem.strip(), advice, "missing", "drop")
        if problem:
            outcome = "left out" if missing == "drop" else "kept, with no people where there was no figure"
            notes.append(f"{problem.strip()} They were {outcome}.")
        if missing == "drop":
            patches = patches[~(absent | blank)].copy()
        if population is not None:
            patches["humans"] = whole_if_possible(patches["humans"].fillna(0))
            _warn_of_lost_thousands(patches["humans"], population)
            if not patches["humans"].any():
                raise InputError(f"The column {population!r} gives nobody in any place. Choose another.")
        return patches
