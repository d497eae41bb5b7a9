"""What all pictures of runs share: picking a curve, and dressing its axes."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from metanet._errors import InputError, listing, suggestion
from metanet.engine.request import FORCE, INCIDENCE, prevalent
from metanet.engine.results import names
from metanet.engine.run import Run
from metanet.engine.system import System
from metanet.plot import canvas
from metanet.plot.words import Words


def default_name(system: System, kept: list[str]) -> str:
    """The infectious people, or new infections where the model has no one name for them."""
    if not kept:
        raise InputError("This result kept no curves. Name some in keep, such as keep=['I'].")
    sick = prevalent(system.model)
    return next(name for name in [*(sick if len(sick) == 1 else ()), INCIDENCE, *sick, *kept] if name in kept)


def daily(table: Any, name: str) -> Any:
    """Incidence is stored as counts since the row before, so it becomes a rate, and day 0 has none."""
    return table.iloc[1:].div(np.diff(table.index), axis=0) if name == INCIDENCE else table


def population(system: System, name: str) -> np.ndarray:
    """By node, how many of the species of ``name`` there are without the disease."""
    model = system.model
    species = model.compartments[name].species if name in model.compartments else "humans"
    if name == FORCE or species not in model.entry:
        raise InputError(f"{name!r} is not a part of a population that can be infected. Use share=False.")
    values = system.evaluate(system.disease_free)
    return np.sum(
        [system.full(values, system.pipeline.compartment[n]) for n in model.members(species)], axis=0
    )


def by_node(run: Run, name: str, share: bool) -> pd.DataFrame:
    table = daily(run[name], name)
    if not share:
        return table
    sizes = population(run.system, name)
    return table / np.where(sizes > 0, sizes, np.nan)


def one_curve(run: Run, name: str, node: Hashable | None, share: bool = False) -> pd.Series:
    """At ``node``, or the total."""
    table = by_node(run, name, share)
    if node is not None:
        return table.iloc[:, table.columns.get_loc(chosen(table.columns, [node])[0])]
    if name == FORCE and table.shape[1] > 1:
        raise InputError(f"{FORCE!r} is a rate, so it has no total. Name a node.")
    total = daily(run[name], name).sum(axis=1)
    return total / (population(run.system, name).sum() or np.nan) if share else total


def chosen(known: pd.Index, nodes: Any) -> pd.Index:
    single = isinstance(nodes, str) or (isinstance(nodes, tuple) and nodes in known)
    asked = list(nodes) if isinstance(nodes, Iterable) and not single else [nodes]
    if not asked:
        raise InputError("nodes is empty. List some ids, or leave it out.")
    if absent := [node for node in asked if not isinstance(node, Hashable) or node not in known]:
        raise InputError(f"There is no curve for {listing(absent)}.{suggestion(absent[0], known[:50_000])}")
    return known[[known.get_loc(node) for node in dict.fromkeys(asked)]]


def node_names(system: System, ids: pd.Index) -> list[str]:
    """Names, with the id added where two are alike."""
    found = names(system.network).iloc[system.nodes.get_indexer(ids)]
    twins = found.duplicated(keep=False)
    return [f"{name} ({node})" if twin else name for node, name, twin in zip(ids, found, twins, strict=True)]


def headline(ax: Axes, system: System, node: Hashable | None) -> None:
    if node is not None:
        canvas.title(ax, node_names(system, chosen(system.nodes, [node]))[0])


def dress(ax: Axes, words: Words, name: str, share: bool = False) -> None:
    measure = words("New infections a day") if name == INCIDENCE else words.name(name)
    canvas.chart(ax, words, words.name("day"), measure)
    canvas.numbers(ax.yaxis, words, percent=share)
    ax.margins(x=0)
    canvas.from_zero(ax)
