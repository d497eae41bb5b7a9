"""One model on several networks: how much of the answer is the network that was assumed?"""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, MetanetError, count, listing, warn
from metanet._options import number, whole
from metanet.analysis.compare_measures import network_measures
from metanet.analysis.compare_variations import null_interval, r0_by_away, r0_rewired
from metanet.analysis.outbreaks import outbreak, still_rising
from metanet.analysis.reproduction import r0
from metanet.analysis.risk import risk
from metanet.engine.assemble import assemble
from metanet.engine.request import prevalent
from metanet.engine.results import ByNode
from metanet.engine.simulate import simulate
from metanet.engine.system import System, require_constant
from metanet.mobility.away import checked_away, network_away
from metanet.mobility.layers import elsewhere, homes
from metanet.mobility.options import shares_by_place
from metanet.mobility.places import id_order
from metanet.models.loading import ModelSource, load_model
from metanet.network.network import Network

AWAY_VALUES = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ByNode):
    """What `compare` found. Every field but the last two is a pandas DataFrame.

    - ``summary``: by structure, R0, components, time away, the outbreak and measures of the network.
    - ``risk``: ``risk_caused``, group by structure.
    - ``agreement``: Spearman's correlation of that risk, structure by structure.
    - ``leaders``: the ranks of the groups that are near the top under every structure.
    - ``r0_by_away``: R0, time away by structure.
    - ``null``: by structure, R0 beside the median and interval of rewired networks.
    - ``systems``: each structure's ``System``, as it was compared.
    - ``notes``: what the comparison assumed, in plain sentences.
    """

    summary: pd.DataFrame
    risk: pd.DataFrame
    agreement: pd.DataFrame
    leaders: pd.DataFrame
    r0_by_away: pd.DataFrame
    null: pd.DataFrame
    systems: dict[Hashable, System]
    notes: list[str]

    def __repr__(self) -> str:
        values = self.summary["r0"]
        return (
            f"<Comparison: {count(len(values), 'structure')}, R0 from {values.min():.4g} to "
            f"{values.max():.4g}, {count(len(self.leaders), 'leader')} in common>"
        )

    def to_frame(self) -> pd.DataFrame:
        """``risk_caused``, with a row for each structure and group."""
        by_structure = {name: self.risk[name] for name in self.risk}
        return pd.concat(by_structure, names=["structure", "id"]).rename("risk_caused").reset_index()

    def _network(self) -> Network:
        return next(iter(self.systems.values())).network

    def _by_node(self) -> pd.DataFrame:
        return self.risk.add_prefix("risk_caused_")


def compare(
    graphs: Mapping[Any, Any],
    model: ModelSource,
    *,
    parameters: Mapping[str, Any] | None = None,
    away: float | Mapping[Any, float] | pd.Series | None = None,
    initial: Mapping[str, Any] | None = None,
    days: float = 365,
    top: int | None = None,
    away_values: Iterable[float] = AWAY_VALUES,
    rewirings: int = 39,
    seed: int = 0,
) -> Comparison:
    """Run `model` on each of `graphs`, which are networks on the same places, keyed by name.

    Parameters
    ----------
    away
        The time away to give every network, as ``mobility.with_away`` does. Without it the networks are
        taken as they are, with a warning if their times away differ.
    initial, days
        The outbreak, as in ``simulate``. By default it starts with ten cases (at most a tenth of the people)
        in the group that causes most risk, on average over the structures.
    top
        How high a leader ranks under every structure: by default the first 10, or the first quarter if fewer.
    away_values
        The times away of ``r0_by_away``.
    rewirings, seed
        The number of networks in the null model, and their seed. In each, groups keep their shares of time
        but spend them in patches drawn at random. A 95% interval needs 39.

    Examples
    --------
    >>> import pandas as pd, metanet as mn
    >>> towns = pd.DataFrame({"humans": [9000, 500, 800], "vectors_per_human": [1, 4, 2]}, list("abc"))
    >>> graphs = {"star": mn.mobility.star(towns), "isolated": mn.mobility.isolated(towns)}
    >>> compare(graphs, "ross_macdonald").leaders.index.tolist()
    ['b']
    """
    top = None if top is None else whole(top, "top")
    rewirings, seed = whole(rewirings, "rewirings", least=0), whole(seed, "seed", least=0)
    if not isinstance(away_values, Iterable):
        raise InputError(f"away_values is a list of shares, such as [0, 0.1, 0.2], not {away_values!r}.")
    steps = pd.Index(
        [number(value, "away_values", most=1) for value in away_values], name="away", dtype=float
    )
    systems = _assembled(graphs, model, parameters, away)
    notes = _differences(systems, away)
    risks = {name: risk(system).loc[system.groups] for name, system in systems.items()}
    first = next(iter(systems.values()))
    caused = _table({name: table["risk_caused"].reindex(first.groups) for name, table in risks.items()}).T
    if initial is None:
        initial = _first_cases(first, caused, notes)
    rows, rising = {}, []
    for name, system in systems.items():
        run = simulate(system, days, initial=initial, keep=prevalent(system.model))
        rows[name] = _summary(system, risks[name], outbreak(run))
        rising += [name] if still_rising(run) else []
    summary = _table(rows).astype({"components": int})
    if rising:
        notes.append(f"Under {listing(rising)}, cases are still rising on day {days:g}: the peak is later.")
    by_away, null = {}, {}
    for name, system in systems.items():
        with _blaming(name):
            by_away[name] = pd.Series(r0_by_away(system, steps), steps, dtype=float)
            null[name] = null_interval(rows[name]["r0"], r0_rewired(system, rewirings, seed))
    level = _without_rounding(caused)
    agreement, leaders = level.corr(method="spearman"), _leaders(level, top)
    return Comparison(summary, caused, agreement, leaders, _table(by_away).T, _table(null), systems, notes)


def _table(rows: Mapping[Hashable, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        list(rows.values()), index=pd.Index(list(rows), name="structure", tupleize_cols=False)
    )


@contextmanager
def _blaming(name: Hashable) -> Iterator[None]:
    try:
        yield
    except MetanetError as error:
        error.args = (f"In the structure {name!r}: {error}",)
        raise


def _assembled(graphs: Any, model: ModelSource, parameters: Any, away: Any) -> dict[Hashable, System]:
    if not isinstance(graphs, Mapping) or not graphs:
        raise InputError("graphs maps names to networks, as in {'gravity': one, 'star': other}.")
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters must map names to values, such as {'recovery': 0.2}.")
    model, systems = load_model(model), dict[Hashable, System]()
    for name, graph in graphs.items():
        with _blaming(name):
            system = assemble(graph, model, **{str(key): value for key, value in (parameters or {}).items()})
            require_constant(system, "compare")
            if away is not None:
                shares = shares_by_place(away, "away", pd.DataFrame(index=system.groups))
                moved = network_away(system.network, checked_away(system.network, shares))
                system = replace(system, network=moved).checked()
        systems[name] = system
    (first, reference), *others = systems.items()
    for name, system in others:
        if different := set(system.groups).symmetric_difference(reference.groups):
            raise InputError(
                f"The structures {first!r} and {name!r} must have the same places or groups, but only one "
                f"has {listing(sorted(different, key=str))}. Build them from the same table."
            )
    return systems


def _differences(systems: Mapping[Hashable, System], away: Any) -> list[str]:
    """Notes, and warnings, on whatever else than structure differs. Those with nowhere to go do not count."""
    groups = next(iter(systems.values())).groups
    times, people = (
        np.array([pd.Series(values(system), system.groups).reindex(groups) for system in systems.values()])
        for values in (_time_away, lambda system: system.value("humans"))
    )
    notes = []
    longest = times.max(axis=0)
    if (uneven := ((times > 0) & ~np.isclose(times, longest, rtol=1e-6, atol=0)).any(axis=0)).any():
        means = (times * people).sum(axis=1) / np.maximum(people.sum(axis=1), 1e-300)
        shown = ", ".join(f"{name} {mean:.3g}" for name, mean in zip(systems, means, strict=True))
        notes.append(
            f"The networks differ in time away as well as in structure, at {listing(groups[uneven], 3)} (on "
            f"average: {shown}). Pass away= to compare them at the same time away."
        )
    if (uneven := ~np.isclose(people, people[0]).all(axis=0)).any():
        notes.append(f"The networks differ in humans as well as in structure, at {listing(groups[uneven])}.")
    for note in notes:
        warn(note)
    if away is not None:
        amount = "the same time away" if isinstance(away, Mapping | pd.Series) else f"time away {away:g}"
        notes.append(f"Every network was given {amount}.")
    for name, row in zip(systems, times, strict=True):
        if row.any() and (stuck := (row == 0) & (longest > 0)).any():
            notes.append(f"In {name!r}, nobody travels from {listing(groups[stuck])}.")
    return notes


def _time_away(system: System) -> np.ndarray:
    """With the parameter ``travel`` applied."""
    return elsewhere(system.layers["weight"], homes(system.network)).sum(axis=1)


def _first_cases(system: System, caused: pd.DataFrame, notes: list[str]) -> dict[str, Any]:
    humans, order = system.value("humans"), id_order(system.groups.tolist())
    score = _without_rounding(caused).mean(axis=1).to_numpy() * (humans > 0)
    chosen = order[(score if score.any() else humans)[order].argmax()]
    group, cases = system.groups.tolist()[chosen], min(10.0, float(humans[chosen]) / 10)
    notes.append(f"Each outbreak starts with {cases:g} cases in {group!r}.")
    return {prevalent(system.model)[0]: {group: cases}}


def _summary(system: System, risks: pd.DataFrame, course: dict[str, float]) -> dict[str, float]:
    humans, cases = system.value("humans"), course["cases"]
    everyone = humans.sum() or np.nan
    return {
        "r0": r0(system),
        "components": risks["component"].nunique(),
        "away": humans @ _time_away(system) / everyone,
        "cases": cases,
        "attack_rate": cases / everyone,
        "peak": course["peak"],
        "peak_day": course["peak_day"],
        **network_measures(system.network, humans),
    }


def _without_rounding(caused: pd.DataFrame) -> pd.DataFrame:
    """Risks that differ only by rounding become ties, so that noise is not ranked."""
    return (caused / caused.max().replace(0, 1)).round(11) * caused.max()


def _leaders(level: pd.DataFrame, top: int | None) -> pd.DataFrame:
    top = top or min(10, math.ceil(len(level) / 4))
    level = level.iloc[id_order(level.index.tolist())]
    ranks = level.rank(ascending=False, method="min").astype(int)
    ranks = ranks[(ranks <= top).all(axis=1) & (level > 0).all(axis=1) & (level > level.min()).any(axis=1)]
    return ranks.iloc[np.lexsort([ranks.mean(axis=1), ranks.max(axis=1)])]
