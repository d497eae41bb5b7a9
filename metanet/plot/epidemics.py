"""Outbreaks through time."""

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
from metanet.mobility.options import whole
from metanet.plot import canvas
from metanet.plot.canvas import INK, Page
from metanet.plot.words import Words


def curves(
    run: Run,
    name: str | None = None,
    *,
    nodes: Iterable[Hashable] | None = None,
    top: int = 5,
    ax: Any = None,
    lang: str = "en",
) -> Axes:
    """Epidemic curves: the total, and the ``top`` places with the highest peaks; or only those in ``nodes``.

    ``name`` is any of ``run.keys()``: by default the infectious people, or ``"incidence"`` for new
    infections a day.

    >>> import metanet as mn
    >>> system = mn.assemble(mn.mobility.gravity(mn.demo_patches()), "malaria")
    >>> ax = curves(mn.simulate(system, 365, initial={"I": {"52835": 10}}), "incidence")
    """
    canvas.require(run, Run, "the result of simulate")
    words, top = Words(lang), whole(top, "top", least=0)
    name = default_name(run.system, run.keys()) if name is None else name
    table = daily(run[name], name)
    shown = (
        table.max().loc[lambda peak: peak > 0].nlargest(top).index
        if nodes is None
        else chosen(table.columns, nodes)
    )
    ax, entries = Page(ax, size=(7.2, 4.0)).ax, []
    if nodes is None and table.shape[1] == 1:
        shown = table.columns
    elif nodes is None and name != FORCE:  # rates on different people have no total
        entries.append((*ax.plot(table.index, table.sum(axis=1), color=INK, linewidth=2), words("Total")))
    for k, (at, label) in enumerate(
        zip(table.columns.get_indexer(shown), node_names(run.system, shown), strict=True)
    ):
        entries.append((*ax.plot(table.index, table.iloc[:, at], **canvas.line_style(k)), label))
    timeline(ax, words, name)
    if entries:
        canvas.beside(ax, entries)
    return ax


def default_name(system: System, kept: list[str]) -> str:
    if not kept:
        raise InputError("This result kept no curves. Name some in keep, such as keep=['I'].")
    return next(name for name in [*prevalent(system.model)[::-1], INCIDENCE, *kept] if name in kept)


def daily(table: Any, name: str) -> Any:
    """Incidence is stored as counts since the row before, so it becomes a rate, and day 0 has none."""
    return table.iloc[1:].div(np.diff(table.index), axis=0) if name == INCIDENCE else table


def chosen(known: pd.Index, nodes: Any) -> pd.Index:
    single = (
        not isinstance(nodes, Iterable)
        or isinstance(nodes, str)
        or (isinstance(nodes, tuple) and nodes in known)
    )
    asked = [nodes] if single else list(nodes)
    if not asked:
        raise InputError("nodes is empty. List some ids, or leave it out.")
    if absent := [node for node in asked if not isinstance(node, Hashable) or node not in known]:
        raise InputError(
            f"There is no such curve for {listing(absent)}.{suggestion(absent[0], known[:50_000])}"
        )
    return known[[known.get_loc(node) for node in dict.fromkeys(asked)]]


def node_names(system: System, ids: pd.Index) -> list[str]:
    """Names, with the id added where two are alike."""
    found = names(system.network).iloc[system.nodes.get_indexer(ids)]
    twins = found.duplicated(keep=False)
    return [f"{name} ({node})" if twin else name for node, name, twin in zip(ids, found, twins, strict=True)]


def timeline(ax: Axes, words: Words, name: str) -> None:
    canvas.chart(
        ax, words, words.name("day"), words("New infections a day") if name == INCIDENCE else words.name(name)
    )
    ax.margins(x=0)
    ax.update_datalim([(ax.dataLim.x0, 0)], updatex=False)
    for line in ax.lines:
        line.sticky_edges.y.append(0)  # type: ignore[union-attr]
    ax.autoscale_view()
