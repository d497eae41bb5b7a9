"""Whether acting on chosen places alone can bring R0 under 1."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from metanet._errors import count
from metanet._options import fraction
from metanet.analysis.reproduction import r0
from metanet.analysis.roles import abundance
from metanet.control.reach import covered, read_places
from metanet.control.response import CAUTION, thinned
from metanet.engine.results import ByNode
from metanet.engine.system import System, require_constant


@dataclass(frozen=True, eq=False, repr=False)
class Target(ByNode):
    """What ``target`` found.

    - ``number``: the target reproduction number. Dividing the mosquitoes of ``places`` by it makes R0
      exactly 1. It is infinite if nothing done there can.
    - ``r0_remaining``: R0 with no mosquitoes in ``places``.
    - ``sufficient``: whether some coverage of ``places`` at this efficacy brings R0 under 1.
    - ``coverage``: the coverage above which it does; 0 if R0 is under 1 already, NaN if none is enough.
    - ``system``: the system at that coverage, or at full coverage if none is enough.
    - ``notes``: the same in plain sentences.
    """

    system: System
    places: tuple[Hashable, ...]
    efficacy: float
    number: float
    r0_remaining: float
    coverage: float
    notes: list[str]

    def __repr__(self) -> str:
        verdict = f"coverage {self.coverage:.1%}" if self.sufficient else "not sufficient"
        return f"<Target: {count(len(self.places), 'place')}, number {self.number:.4g}, {verdict}>"

    @property
    def sufficient(self) -> bool:
        return not np.isnan(self.coverage)

    def to_frame(self) -> pd.DataFrame:
        """By node, whether it is ``targeted``, and the ``coverage`` that it needs."""
        places = set(self.places)
        chosen = np.array([node in places for node in self.system.nodes])
        table = {"targeted": chosen, "coverage": np.where(chosen, self.coverage, 0.0)}
        return pd.DataFrame(table, index=self.system.nodes)


def target(system: System, places: Iterable[Hashable], *, efficacy: float = 1.0) -> Target:
    """What it takes to bring R0 to 1 by removing mosquitoes in ``places`` alone.

    Coverage ``u`` multiplies their mosquitoes by ``1 - efficacy u``, so with the target reproduction number
    ``T`` (Shuai, Heesterbeek and van den Driessche 2013) the coverage needed is ``(1 - 1/T) / efficacy``.

    >>> import networkx as nx, metanet as mn
    >>> graph = nx.DiGraph()
    >>> graph.add_node("Cali", humans=2_000_000)
    >>> target(mn.assemble(graph, "ross_macdonald"), ["Cali"], efficacy=0.8)
    <Target: 1 place, number 1.139, coverage 15.3%>
    """
    require_constant(system, "target")
    name, efficacy, chosen = abundance(system), fraction(efficacy, "efficacy"), read_places(places)
    share = covered(system.network, chosen, system.model.side(name), people=False)

    @cache
    def after(left: float) -> float:
        return r0(thinned(system, name, 1 + share * (left - 1)))

    left = _threshold(after)
    needed = max(0.0, 1 - left)
    coverage = 0.0 if after(1.0) < 1 else needed / efficacy if needed < efficacy else np.nan
    number = 1 / left if left else np.inf
    controlled = thinned(system, name, 1 - share * efficacy * np.nan_to_num(coverage, nan=1.0))
    notes = [_verdict(after, efficacy, needed, coverage), CAUTION]
    return Target(controlled, chosen, efficacy, number, after(0.0), coverage, notes)


def _threshold(after: Callable[[float], float]) -> float:
    """The factor on the mosquitoes, nearest to 1, at which R0 is 1: 0 or infinity if there is none."""
    above = after(1.0) >= 1
    # In steps, because R0 need not fall steadily with abundance.
    steps = np.linspace(1, 0, 9) if above else 16.0 ** np.arange(11)
    for near, far in pairwise(steps):
        if (after(far) >= 1) != above:
            return float(brentq(lambda left: after(left) - 1, near, far, xtol=1e-14, rtol=1e-11))
    return 0.0 if above else np.inf


def _verdict(after: Callable[[float], float], efficacy: float, needed: float, coverage: float) -> str:
    if after(1.0) < 1:
        return f"R0 is {after(1.0):.4g}, under 1 already."
    if needed == 1:
        return (
            f"These places alone cannot bring R0 under 1: with no mosquitoes there, it is still {after(0.0):.4g}. "
            "Add other places."
        )
    removal = (
        f"R0 falls from {after(1.0):.4g} to under 1 once more than {needed:.1%} of the mosquitoes there go"
    )
    if np.isnan(coverage):
        return f"{removal}, but full coverage removes {efficacy:.1%}, and leaves R0 at {after(1 - efficacy):.4g}."
    return f"{removal}: a coverage above {coverage:.1%} at an efficacy of {efficacy:.1%}."
