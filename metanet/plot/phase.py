"""The phase plane of two compartments."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from metanet._errors import InputError, listing, suggestion
from metanet._options import number
from metanet.analysis.equilibrium import equilibrium
from metanet.engine.run import Run
from metanet.engine.system import System, require_constant
from metanet.models.program import evaluate, needed
from metanet.plot import canvas, timeline
from metanet.plot.canvas import COLOURS, INK, Page
from metanet.plot.words import Words

_GRID = 201


def phase_plane(
    system: System,
    x: str | None = None,
    y: str | None = None,
    *,
    runs: Run | Iterable[Run] = (),
    limits: tuple[float, float] | None = None,
    share: bool = False,
    ax: Any = None,
    lang: str = "en",
) -> Axes:
    """The flow, nullclines and equilibria of the compartments ``x`` and ``y``, and the paths of any ``runs``.

    The two must each be one number, and fix each other's rates of change, as ``Iv`` and ``I`` do in
    ``ross_macdonald`` on one place. Compartments that neither affects are held at rest. ``limits`` is the
    largest ``(x, y)`` shown, and ``share=True`` divides each by its population.

    >>> import networkx as nx, metanet as mn
    >>> cali = nx.DiGraph(humans=100_000)
    >>> cali.add_node("Cali")
    >>> ax = phase_plane(mn.assemble(cali, "ross_macdonald"), "Iv", "I", share=True)
    """
    require_constant(system, "A phase plane")
    words, pair = Words(lang), _pair(system, x, y)
    units = np.array([timeline.population(system, name).sum() or 1 if share else 1 for name in pair])
    paths = [np.column_stack([run[name].iloc[:, 0] for name in pair]) / units for run in _listed(runs)]
    states = [equilibrium(system), equilibrium(system, disease_free=True)]
    points = np.array([[state[name].iloc[0] for name in pair] for state in states]) / units
    ends = _reach(system, pair, units, np.vstack([points, *paths])) if limits is None else _limits(limits)
    xs, ys = (np.linspace(0, end, _GRID) for end in ends)
    field = _field(system, pair, *np.meshgrid(xs * units[0], ys * units[1])) / units[:, None, None]
    ax = Page(ax, size=(5.2, 5.2)).ax
    ax.streamplot(xs, ys, *field, color="#b8b8b8", linewidth=0.6, density=0.8, arrowsize=0.8, zorder=1)
    entries = [
        (_nullcline(ax, xs, ys, field[k], k), f"d{name}/dt = 0" if len(name) < 3 else f"d({name})/dt = 0")
        for k, name in enumerate(pair)
    ]
    drawn = [ax.plot(*path.T, color=INK, linewidth=1, marker=".", markevery=[0])[0] for path in paths]
    entries += [(line, words("Run")) for line in drawn[:1]]
    for state, point in list(zip(states, points, strict=True))[
        : 1 if np.allclose(points[0], points[1], atol=0) else 2
    ]:
        label = words("Stable equilibrium") if state.stable else words("Unstable equilibrium")
        style: dict[str, Any] = {
            "color": INK,
            "markerfacecolor": INK if state.stable else "white",
            "zorder": 5,
        }
        if (point <= ends).all():
            dot = ax.plot(*point, "o", clip_on=False, **style)[0]
            entries += [] if label in dict(entries).values() else [(dot, label)]
    ax.set(xlim=(0, ends[0]), ylim=(0, ends[1]))
    canvas.chart(ax, words, *map(words.name, pair), grid=None)
    for axis in ax.xaxis, ax.yaxis:
        canvas.numbers(axis, words, percent=share)
    canvas.beneath(ax, entries)
    return ax


def _listed(runs: Any) -> list[Run]:
    if isinstance(runs, Mapping):
        runs = runs.values()
    found = list(runs) if isinstance(runs, Iterable) and not isinstance(runs, Run) else [runs]
    for run in found:
        canvas.require(run, Run, "runs from simulate or ensemble")
    return found


def _limits(limits: Any) -> np.ndarray:
    if np.shape(limits) != (2,) or not all(number(end, "limits") > 0 for end in limits):
        raise InputError(f"limits is the largest x and y to show, both above 0, not {limits!r:.60}.")
    return np.array(limits, dtype=float)


def _pair(system: System, x: Any, y: Any) -> tuple[str, str]:
    model = system.model
    for name in x, y:
        if name is not None and (not isinstance(name, str) or name not in model.compartments):
            raise InputError(
                f"{model.name} has no compartment {name!r}.{suggestion(name, model.compartments)}"
            )
    if (x is None) != (y is None) or (x is not None and x == y):
        raise InputError("A phase plane needs two different compartments, x and y. Name both, or neither.")
    sick_last = sorted(model.compartments, key=lambda n: (n in model.infected, n in model.members("humans")))
    closed = [pair for pair in combinations(sick_last, 2) if _closed(system, pair)]
    closed.sort(key=lambda pair: -sum(name in model.infected for name in pair))
    if x is None and closed and closed[0][1] in model.infected:
        x, y = closed[0]
    if x is None or not _closed(system, (x, y)):
        remedy = f"Choose from {listing(closed)}." if closed else "Draw runs with plot.trajectories instead."
        what = "no pair with an infected one does" if x is None else f"{x!r} and {y!r} do not"
        raise InputError(
            f"A phase plane needs two compartments that fix each other's change, and in {model.name} {what}. "
            + remedy
        )
    if (size := max(system.size(model.side(name)) for name in (x, y))) > 1:
        raise InputError(
            f"A phase plane needs one number for each of {x!r} and {y!r}, and this system has {size:,} nodes "
            "with them. Assemble a graph of one place, or draw runs with plot.trajectories."
        )
    return x, y


def _free(system: System, pair: tuple[str, str]) -> list[str]:
    """The states that the pair sets. A remainder sets the one other compartment of its species."""
    model, found = system.model, []
    for name in pair:
        kin = [n for n in model.members(model.compartments[name].species) if n not in pair]
        found += [name] if name in system.pipeline.states else kin
    return found


def _closed(system: System, pair: tuple[str, str]) -> bool:
    pipeline, free = system.pipeline, _free(system, pair)

    def drivers(names: Iterable[str]) -> set[str]:
        outputs = [pipeline.change[name] for name in names]
        used = {*outputs, *(symbol for step in needed(pipeline.dynamic, outputs) for symbol in step.inputs)}
        return {name for name in pipeline.states if pipeline.compartment[name] in used}

    held = drivers(free) - set(free)
    for _ in pipeline.states:
        held |= drivers(held)
    return len(free) == 2 and held.isdisjoint([*free, *system.model.infected])


def _field(system: System, pair: tuple[str, str], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The rates of change of the pair; NaN where they would hold more than their whole population."""
    model, pipeline = system.model, system.pipeline
    plane = dict(zip(pair, (x.reshape(1, -1), y.reshape(1, -1)), strict=True))
    state = {name: np.reshape(value, (-1, 1)) for name, value in system.disease_free.items()} | plane
    possible, kin = np.ones(x.size, bool), {}
    for name, total in pipeline.total.items():
        kin[name] = [n for n in model.members(model.compartments[name].species) if n != name]
        if shown := [plane[n] for n in (name, *kin[name]) if n in plane]:
            size = system.full(system.constants, total)[0]
            left = size - sum(shown)
            possible &= left[0] >= -1e-9 * size
            state |= {n: np.maximum(left, 0) for n in kin[name] if name in pair and n not in pair}
    known = {symbol: np.reshape(value, (-1, 1)) for symbol, value in system.constants.items()}
    known |= {pipeline.compartment[name]: state[name] for name in pipeline.states}
    outputs = [pipeline.change[name] for name in _free(system, pair)]
    values = evaluate(needed(pipeline.dynamic, outputs), known, system.layers)
    rates = [
        -sum(values[pipeline.change[n]] for n in kin[name]) if name in kin else values[pipeline.change[name]]
        for name in pair
    ]
    return np.array([np.where(possible, rate, np.nan).reshape(x.shape) for rate in rates])


def _reach(system: System, pair: tuple[str, str], units: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Twice as far as anything drawn, within the population."""
    ends = []
    for name, unit, largest in zip(pair, units, points.max(axis=0), strict=True):
        infectable = system.model.compartments[name].species in system.model.entry
        most = timeline.population(system, name).sum() / unit if infectable else np.inf
        ends.append(min(2 * largest or np.inf, max(most, largest)))
    if not all(0 < end < np.inf for end in ends):
        raise InputError(f"{listing(pair)} have no size at rest to set the axes by. Pass limits=(x, y).")
    return np.array(ends)


def _nullcline(ax: Axes, xs: np.ndarray, ys: np.ndarray, rate: np.ndarray, k: int) -> Line2D:
    colour, dash = COLOURS[k], canvas.DASHES[k]
    still = np.nan_to_num(rate) == 0
    for edge, ends in (still[0], (xs[[0, -1]], (0, 0))), (still[:, 0], ((0, 0), ys[[0, -1]])):
        if edge.all():  # an axis can be a nullcline, which a contour would miss
            ax.plot(*ends, color=colour, linestyle=dash, linewidth=1.8, clip_on=False, zorder=4)
    rate = np.where(still[0].all() & (ys == 0)[:, None] | still[:, 0].all() & (xs == 0), np.nan, rate)
    if (rate < 0).any() and (rate > 0).any():
        ax.contour(xs, ys, rate, [0], colors=[colour], linestyles=[dash], linewidths=1.8, zorder=4)
    return Line2D([], [], color=colour, linestyle=dash, linewidth=1.8)
