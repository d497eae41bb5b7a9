"""How fast an outbreak starts, and how transmission changes along it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from metanet._errors import InputError
from metanet._progress import progress
from metanet.analysis.generation import Generations, SelfSustaining
from metanet.engine.run import Run
from metanet.engine.system import System
from metanet.models.model import SPECIES


class Growth(NamedTuple):
    rate: float  # a day; negative when an outbreak dies out
    doubling_time: float  # days; infinite when it does not grow


def growth(system: System) -> Growth:
    """The initial growth ``rate`` of an outbreak, the leading eigenvalue of ``F - V``, and its ``doubling_time``."""
    rate = growth_rate(Generations(system, what="The growth rate"))
    return Growth(rate, float(np.log(2) / rate) if rate > 0 else np.inf)


def growth_rate(generations: Generations) -> float:
    """The extra rate of leaving that would bring R0 to exactly 1 (the Euler-Lotka equation)."""

    def excess(shift: float) -> float:
        try:
            return 1 - 2 / (1 + generations.spectrum(generations.risk(shift)).radius)
        except SelfSustaining:
            return 1.0

    slowest = _slowest_decay(generations)
    low, high = -slowest * (1 - 1e-12), 0.0
    if excess(0.0) > 0:
        low, high = 0.0, slowest
        while excess(high) > 0:
            low, high = high, 4 * high
    elif excess(low) <= 0:
        return -slowest
    return float(brentq(excess, low, high, xtol=1e-15, rtol=1e-11))


def _slowest_decay(generations: Generations) -> float:
    """How fast infection fades, at its slowest, with no transmission."""
    rates = []
    for species in [species for species in SPECIES if generations.size(species)]:
        names, populated = generations.model.carriers(species), generations.populated(species)
        moves = np.zeros((len(populated), len(names), len(names)))
        for i, j in np.ndindex(moves.shape[1:]):
            moves[:, i, j] = generations.moves.get((names[i], names[j]), 0.0)
        moves = moves[populated] if populated.any() or species == "mosquitoes" else moves
        decay = np.linalg.eigvals(moves).real if np.triu(moves, 1).any() else moves.diagonal(0, 1, 2)
        rates.append(decay.min(initial=np.inf))
    return float(min(rates))


def effective_r(run: Run) -> pd.Series:
    """R0 among the susceptibles, and under the conditions, of each day of a run. It is 1 at an endemic state."""
    if not isinstance(run, Run):
        raise InputError(f"effective_r takes the result of simulate, not {type(run).__name__}.")
    values = []
    with progress(len(run.days), "Effective R") as advance:
        for row, day in enumerate(run.days):
            values.append(Generations(run.system.at(day), run._state(row)).spectrum().radius)
            advance(1)
    return pd.Series(values, index=run.days, name="effective_r")
