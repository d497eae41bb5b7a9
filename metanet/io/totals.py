"""Rows that add up other rows."""

import re

import numpy as np
import pandas as pd

from metanet.io.columns import source_of
from metanet.io.ids import as_text
from metanet.io.layout import row_span

TOTAL = re.compile(r"(?:grand? |sub-? ?)?tota(?:l|les|ls|is)(?:[ :(*].*)?|suma|soma|sum", re.IGNORECASE)


def without_totals(table: pd.DataFrame, keep: np.ndarray | None = None) -> pd.DataFrame:
    """The table without its total rows. "Total" as a category (urban, rural, total) is data, and stays.

    So do the rows in ``keep``: a total that bears a place's code is that place's own figure.
    """
    found = np.zeros(len(table), dtype=bool)
    for position in [k for k, dtype in enumerate(table.dtypes.iloc[:12]) if dtype == np.dtype(object)]:
        codes, distinct = pd.factorize(table.iloc[:, position])
        hits = [k for k, cell in enumerate(distinct) if isinstance(cell, str) and TOTAL.fullmatch(cell)]
        rows = np.isin(codes, hits)
        usual_share = len(table) / max(len(distinct), 1)
        is_category = len(hits) == 1 and rows.sum() >= max(2, usual_share / 2)
        if hits and not rows.all():
            found[rows] |= _are_totals(table, rows, position, is_category, len(distinct))
    if keep is not None:
        found &= ~keep
    if not found.any() or found.all():
        return table
    result = table[~found]
    note = f"In {source_of(table)}, skipped {row_span(table.index[found])} of totals."
    result.attrs["notes"] = [*table.attrs.get("notes", []), note]
    return result


def _are_totals(
    table: pd.DataFrame, rows: np.ndarray, position: int, is_category: bool, distinct: int
) -> np.ndarray:
    """A total lacks the code that the other rows have, or has its label where they have their name."""
    before = table.iloc[:, :position]
    keys = before.loc[:, before[~rows].notna().all().to_numpy()]
    uncoded = keys[rows].map(lambda cell: not as_text(cell).strip("0")).any(axis=1).to_numpy(dtype=bool)
    if is_category:
        return uncoded & (not uncoded.all() or keys[rows].isna().any(axis=None))
    has_own_key = np.zeros(rows.sum(), dtype=bool)
    for column in keys:
        has_own_key |= ~keys.loc[rows, column].isin(keys.loc[~rows, column]).to_numpy()
    return uncoded | (~has_own_key & (position == 0 or distinct > 5))
