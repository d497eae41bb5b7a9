"""Many runs of one system, with different parameters, starts or luck."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, warn
from metanet.engine.initial import read_counts, read_imports
from metanet.engine.members import Member, Plan, totals
from metanet.engine.request import (
    Request,
    check_seed,
    count_rows,
    output_times,
    read_keep,
    require_memory,
    row_size,
    stored,
)
from metanet.engine.runs import Ensemble
from metanet.engine.system import System, require_system
from metanet.network.parameters import check_names
from metanet.network.source import is_number

MOST_MEMBERS = 10_000_000
_SAMPLES = "a DataFrame with a row of parameters for each member, a list of dicts, or a number of members"


def ensemble(
    system: System,
    samples: pd.DataFrame | Sequence[Mapping[str, Any]] | Mapping[str, Any] | int,
    days: float = 365,
    *,
    initial: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    keep: Iterable[str] | None = None,
    every: float = 1,
    imports: Mapping[float, Mapping[str, Any]] | None = None,
    store: bool = True,
    quantiles: Iterable[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
    stochastic: bool = False,
    seed: int | None = None,
    executor: Any = None,
    threads: int | None = None,
) -> Ensemble:
    """``simulate`` for each row of parameters in ``samples``.

    ``samples`` is a DataFrame, a list of dicts or a dict of lists, and a cell may be a mapping by node. A
    number stands for so many members with the system's own parameters. ``initial`` is one start for all, or
    a list with one for each. With ``store=False`` only totals and summaries stay in memory. A member that
    fails is listed in ``failed``, and the rest stand. The work is spread over ``threads``, or over any
    ``concurrent.futures`` executor or Dask client; neither changes the result.

    >>> import networkx as nx
    >>> import metanet as mn
    >>> graph = nx.DiGraph()
    >>> graph.add_node("town", humans=4000)
    >>> system = mn.assemble(graph, "ross_macdonald")
    >>> runs = ensemble(system, {"biting_rate": [0.3, 0.4, 0.5]}, 100, initial={"I": {"town": 10}})
    >>> len(runs), runs.bands("I").shape
    (3, (101, 5))
    """
    require_system(system)
    check_seed(stochastic, seed)
    rows, names, levels = _read_samples(samples), read_keep(system.model, keep), _read_quantiles(quantiles)
    check_names(system.model, dict.fromkeys(name for row in rows for name in row))
    _require_room(system, len(rows), count_rows(days, every), names, store)
    starts = _read_starts(initial, len(rows))
    counts = read_counts(system, initial if starts[0] is None else None, "initial")
    request = Request(system, {}, output_times(days, every), names, read_imports(system, imports, days))
    seeds = _seeds(seed, len(rows)) if stochastic else [None] * len(rows)
    members = [Member(*parts) for parts in zip(rows, starts, seeds, strict=True)]
    runs = Ensemble(Plan(request, counts, None if store else totals), members, levels, executor, threads)
    if len(runs.failed) == len(runs):
        raise InputError(f"No member of the ensemble could run. The first: {runs.failed[0]}")
    if runs.failed:
        warn(
            f"{len(runs.failed):,} of {len(runs):,} members failed ({listing(runs.failed)}) and are left out; "
            f"`failed` has each reason. The first: {next(iter(runs.failed.values()))}"
        )
    return runs


def _read_samples(samples: Any) -> list[dict[str, Any]]:
    if isinstance(samples, int | np.integer) and not isinstance(samples, bool):
        if not 1 <= samples <= MOST_MEMBERS:
            raise InputError(f"An ensemble has from 1 to {MOST_MEMBERS:,} members, not {samples:,}.")
        return [{}] * int(samples)
    if isinstance(samples, pd.DataFrame):
        if not samples.columns.is_unique:
            repeated = listing(samples.columns[samples.columns.duplicated()])
            raise InputError(f"samples repeats the column {repeated}. Keep one of each.")
        rows = [dict(zip(samples.columns, row, strict=True)) for row in samples.to_numpy(object)]
    elif isinstance(samples, Mapping):
        rows = _rows_of(samples)
    elif isinstance(samples, list | tuple) and all(isinstance(row, Mapping) for row in samples):
        rows = [dict(row) for row in samples]
    else:
        raise InputError(f"samples must be {_SAMPLES}, not {samples!r:.60}.")
    if not rows:
        raise InputError(f"samples is empty. Give {_SAMPLES}.")
    return rows


def _rows_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    lists = list | tuple | range | pd.Series | np.ndarray
    lengths = {
        len(v) if isinstance(v, lists) and getattr(v, "shape", None) != () else None for v in columns.values()
    }
    if None in lengths or len(lengths) > 1:
        raise InputError(f"samples needs a list for each of {listing(columns)}, all of the same length.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _read_starts(initial: Any, members: int) -> list[Any]:
    if not isinstance(initial, list | tuple):
        return [None] * members
    if len(initial) != members:
        raise InputError(
            f"initial has {len(initial):,} starts for {members:,} members. Give one for each, or one for all."
        )
    return [{} if start is None else start for start in initial]


def _read_quantiles(quantiles: Any) -> list[float]:
    levels = list(quantiles) if isinstance(quantiles, Iterable) else [quantiles]
    if not levels or not all(is_number(level) and 0 <= level <= 1 for level in levels):
        raise InputError(
            f"quantiles must be numbers from 0 to 1, such as [0.05, 0.5, 0.95], not {levels!r:.60}."
        )
    return sorted(set(map(float, levels)))


def _require_room(system: System, members: int, rows: int, keep: tuple[str, ...], store: bool) -> None:
    one, summary = rows * row_size(system, stored(system, keep)), 5 * len(system.groups) + 100
    if store:
        require_memory(members * (one + summary), ", or with store=False only totals and summaries")
    else:
        require_memory(members * (rows * len(keep) + summary) + 2 * one, ", or run fewer members")


def _seeds(seed: Any, members: int) -> list[Any]:
    root = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    return [np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, k)) for k in range(members)]
