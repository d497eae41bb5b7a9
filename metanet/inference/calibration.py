"""The search for the abundances that give each residence its incidence.

Each round settles the people under the present force of infection, linearises the force in the abundances, and
solves for new ones. It works in terms that make both steps nearly linear: the *hazard* in a patch, and a
residence's *pressure*, the infections a day that it would have if they never used up its susceptibles.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from metanet._errors import ModelError, listing
from metanet.engine.system import System
from metanet.inference import bounded
from metanet.inference.residence import Residences
from metanet.inference.response import Response
from metanet.models.program import Array

_FAINT = 1e-40  # a force of infection that shows which patches could transmit, and changes nothing else
_FEWEST, _MOST = 1e-12, 1e9  # times the usual abundance
_ROUNDS, _PATIENCE = 200, 25  # in all, and without progress
_ROOM = 0.5  # the share of a place's own transmission that patches without a usable count may displace
_NEARLY_ALL = 0.9  # of its ceiling: what a place whose count is over the ceiling is given, if there is room


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """``top / bottom`` where that is positive."""
    return np.divide(top, bottom, out=np.full(np.shape(top), otherwise), where=bottom > 0)


@dataclass(frozen=True)
class Linear:
    """The force on each group, and the pressure on each residence, as linear functions of the hazards."""

    force: csr_array
    force_offset: Array
    pressure: csr_array
    pressure_offset: Array
    per_mosquito: Array  # the hazard from one unit of abundance

    def pressures(self, hazard: Array) -> Array:
        return self.pressure @ hazard + self.pressure_offset


class Calibration:
    """``run`` finds ``abundance`` for the ``target``: infections a day by residence, NaN where unknown."""

    def __init__(self, system: System, name: str, residences: Residences, target: Array) -> None:
        by_patch, entry = system.model.side(name) == "patch", system.model.parameters[name]
        humans, self.adding, self.of_group = system.value("humans"), residences.adding, residences.of_group
        self.ids = system.network.ids(system.model.side(name))  # of the nodes that have an abundance
        self.time = system.layers["weight"] if by_patch else sparse.eye_array(len(humans), format="csr")
        self.homes = self.adding @ sparse.diags_array(humans)
        self.visits = csr_array(self.homes @ self.time)  # people of each residence in each patch
        self.homes = csr_array(self.homes @ system.network.at_home if by_patch else self.homes)
        self.people, present = self.adding @ humans, np.maximum(self.visits.sum(axis=0), 1)
        self.abundance = np.where(system.value(name) > 0, system.value(name), present)
        self.least = np.full(len(present), max(entry.min, 0.0))
        self.most = np.minimum(_MOST * np.maximum(self.abundance, present), entry.max or np.inf)
        self.fewest, self.abundance = _FEWEST * self.abundance, np.clip(self.abundance, self.least, self.most)
        self.response = Response(system.replace({name: self.abundance}), name)
        self.residences, self.target, self.hazard = residences, target, np.zeros(len(present))

    def run(self) -> None:
        self._begin()
        self._converge(np.where(self.usable & (self.own >= 0), self.target, np.nan), self.own, self.borrowing)
        if self.borrowing.any():
            self._borrow()
        if self.spare.any() or self.borrowing.any():
            self._try_exact()

    def _begin(self) -> None:
        self._measure_ceiling()
        self.too_many = (self.target > 0) & (self.target >= self.ceiling)
        self.usable = ~np.isnan(self.target) & ~self.too_many & (self.people > 0)
        rate = ratio(self._pressure(np.where(self.usable, self.target, 0.0)), self.people)
        self.typical = float(np.median(rate[self.usable])) if self.usable.any() else 0.0
        self.force = np.where(self.usable, rate, self.typical)[self.of_group]
        self.linear = self._linearise()
        self.live = self.linear.per_mosquito > 0
        if (falling := self.linear.per_mosquito < 0).any():
            system, name = self.response.system, self.response.name
            raise ModelError(
                f"In {system.model.name}, raising {name!r} lowers transmission at "
                f"{listing(self.ids[falling])}, so it is no measure of "
                'abundance. Give role = "abundance" to the parameter that scales the number of mosquitoes.'
            )
        self._assign()
        counted = self.visits.T @ self.usable
        self.hazard = ratio(self.visits.T @ rate, counted, self.typical) * (self.live & ~self.borrowing)

    def _measure_ceiling(self) -> None:
        self.group_ceiling = self.response.ceiling()
        self.ceiling = self.adding @ self.group_ceiling

    def _pressure(self, incidence: Array) -> Array:
        return incidence / np.maximum(1 - ratio(incidence, self.ceiling), 1e-12)

    def _assign(self) -> None:
        """Give each count the patch that answers for it: its home, or failing that one that it visits."""
        reach = csr_array(self.linear.pressure)
        self.home = self.own = _strongest(reach.multiply(self.homes > 0), self.live)
        lived_in = self.homes.T @ np.ones(len(self.own)) > 0
        counted = self.live & (self.homes.T @ self.usable > 0)
        homeless = self.homes.sum(axis=1) == 0
        fallbacks = [
            (self.live & ~lived_in, ~homeless),
            (counted | self.live & ~lived_in, homeless),
            (self.live, reach @ counted == 0),
        ]
        for patches, allowed in fallbacks:
            self.own = np.where(self.usable & allowed & (self.own < 0), _strongest(reach, patches), self.own)
        answering = np.isin(np.arange(len(self.live)), self.own[self.usable])
        self.borrowing = self.live & lived_in & ~counted & ~answering
        self.spare = self.live & ~answering & ~self.borrowing

    def _linearise(self) -> Linear:
        force, at = np.maximum(self.force, _FAINT), np.maximum(self.abundance, self.fewest)
        incidence = self.response.incidence(force)
        exerted, slope = self.response.force(at)
        per_mosquito = ratio(slope.sum(axis=0), self.time.T @ (incidence > 0))
        matrix = csr_array(slope @ sparse.diags_array(ratio(np.ones(len(at)), per_mosquito)))
        offset = _beyond_rounding(exerted, slope @ at)
        self.incidence = self.adding @ incidence
        left = np.maximum(1 - ratio(incidence, self.group_ceiling), 1e-12)
        left_in_all = np.maximum(1 - ratio(self.incidence, self.ceiling), 1e-12)[self.of_group]
        lift = self.adding @ sparse.diags_array(incidence / force * left / left_in_all**2)
        base = _beyond_rounding(self._pressure(self.incidence), lift @ force)
        return Linear(matrix, offset, csr_array(lift @ matrix), base + lift @ offset, per_mosquito)

    def _scale(self, wanted: Array, own: Array) -> Array:
        """What each residual is measured against. Counts that share a patch are weighed as Poisson counts."""
        pool = np.where(own >= 0, own, len(self.live) + np.arange(len(own)))
        cases, people = (np.bincount(pool, weights)[pool] for weights in (wanted, self.people * (own >= 0)))
        scale = cases * np.sqrt(ratio(self.people, people, 1.0))
        return np.where(scale > 0, scale, min(1 / 365, scale[scale > 0].min(initial=1.0)))

    def _solve(self, target: Array, own: Array, held: Array, turns: int = 60) -> Array:
        """The hazards that meet ``target`` in the present linearisation; those ``held`` stay as they are."""
        linear, rows = self.linear, ~np.isnan(target)
        wanted = self._pressure(np.nan_to_num(target))
        weight = 1 / self._scale(wanted, np.where(rows, own, -1))[rows]
        bounds = [np.where(held, self.hazard, a * linear.per_mosquito) for a in (self.least, self.most)]
        matrix = csr_array(sparse.diags_array(weight) @ linear.pressure[rows])
        right = weight * (wanted - linear.pressure_offset)[rows]
        return bounded.solve(matrix, right, self.hazard, (bounds[0], bounds[1]), own[rows], turns)

    def _converge(self, target: Array, own: Array, held: Array, *, trial: bool = False) -> None:
        """Repeat the rounds until nothing moves. A ``trial`` is given up as soon as it leaves a misfit."""
        changes = [np.inf]
        while len(changes) < _ROUNDS and len(changes) - np.argmin(changes) < _PATIENCE:
            self.hazard = self._solve(target, own, held, 6 if trial else 60)
            linear, before = self.linear, self.abundance
            if trial and self._misfit(linear.pressures(self.hazard), target) > 0.01:
                break
            self.abundance = np.where(self.live, ratio(self.hazard, linear.per_mosquito), before)
            self.force = np.maximum(linear.force @ self.hazard + linear.force_offset, 0)
            self._relinearise(before)
            changes.append(np.max(ratio(abs(self.abundance - before), np.maximum(self.abundance, before))))
            if changes[-1] < 1e-12 or changes[-2] <= changes[-1] < 1e-6:
                break

    def _relinearise(self, before: Array) -> None:
        """Linearise anew. An abundance so low that its mosquitoes die out is raised until they do not."""
        if len(self.response.at_risk) > 1:
            self._measure_ceiling()
        for _ in range(60):
            self.linear = self._linearise()
            if not (lost := self.live & (self.linear.per_mosquito <= 0) & (self.abundance < before)).any():
                return
            self.least = np.where(lost, self.abundance, self.least)
            self.abundance = np.where(lost, (self.abundance + before) / 2, self.abundance)

    def _misfit(self, pressure: Array, target: Array) -> float:
        rows = ~np.isnan(target)
        wanted = self._pressure(np.nan_to_num(target))
        return float(np.max((abs(pressure - wanted) / (wanted + 1e-9))[rows], initial=0))

    def _wish(self) -> Array:
        """The hazard that would give a patch's residents the rate of those with whom they exchange travel."""
        lodging = csr_array(sparse.diags_array(ratio(np.ones(len(self.people)), self.people)) @ self.homes)
        rate = ratio(self._pressure(np.where(self.usable, self.target, 0.0)), self.people)
        near, weight = (
            self.visits.T @ each + lodging.T @ (self.visits @ (lodging.T @ each))
            for each in (rate, self.usable)
        )
        wish, over = ratio(near, weight, self.typical), self.too_many & (self.home >= 0)
        wish[self.home[over]] = ratio(self._pressure(_NEARLY_ALL * self.ceiling), self.people)[over]
        return np.minimum(wish, self.most * self.linear.per_mosquito) * self.borrowing

    def _borrow(self) -> None:
        """Give the patches with no usable count their wish, as far as the counts of their visitors have room."""
        pressure, wish = self.linear.pressure, self._wish()
        local = pressure[np.arange(len(self.own)), np.maximum(self.own, 0)] * self.hazard[self.own]
        room = _ROOM * np.where((self.own >= 0) & (local > 0), local, self.linear.pressures(self.hazard))
        self.hazard = np.where(
            self.borrowing, _within(pressure[self.usable], wish, room[self.usable]), self.hazard
        )
        known = np.where(self.usable & (self.own >= 0), self.target, np.nan)
        self.hazard = self._solve(known, self.own, self.borrowing)
        # Held as a count, not as a hazard, which would need the model to be linear in abundance.
        reached = self.linear.pressures(self.hazard)
        lent = ~self.usable & (self.home >= 0) & (self.borrowing & (self.hazard > 0))[self.home]
        target = np.where(lent, reached / (1 + ratio(reached, self.ceiling)), known)
        self._converge(target, self.own, self.borrowing & ~np.isin(np.arange(len(wish)), self.home[lent]))

    def _try_exact(self) -> None:
        """If the patches that no count answers for can make every count come true, let them."""
        target = np.where(self.usable, self.target, np.nan)
        if self._misfit(self._pressure(self.incidence), target) < 1e-7:
            return
        certain = self.linear.pressures(self.hazard * ~(self.spare | self.borrowing))
        if (certain > 2 * self._pressure(np.nan_to_num(target)) + 1e-9)[self.usable].any():
            return  # the other patches alone give somebody far too many
        kept = dict(vars(self))
        self._converge(target, np.full(len(target), -1), ~self.live, trial=True)
        if self._misfit(self._pressure(self.incidence), target) > 1e-6:
            vars(self).update(kept)

    def undetermined(self) -> Array:
        """The patches whose abundance other values would have served as well."""
        rows = self.usable & (self.target > 0)
        ruled_out = (self.hazard == 0) & (self.linear.pressure.T @ (self.target == 0) > 0)
        columns = self.live & ~self.borrowing & ~ruled_out
        weight = sparse.diags_array(1 / self._pressure(np.nan_to_num(self.target))[rows])
        found = np.zeros(len(columns), bool)
        if columns.any():
            found[columns] = bounded.undetermined(csr_array(weight @ self.linear.pressure[rows][:, columns]))
        return found & (found & (self.hazard > 0)).any()


def _beyond_rounding(value: Array, linear_part: Array) -> Array:
    return np.where(abs(value - linear_part) > 1e-11 * abs(value), value - linear_part, 0.0)


def _strongest(matrix: csr_array, allowed: Array) -> Array:
    """Each row's largest entry among the ``allowed`` columns, or -1 if it has none."""
    kept = csr_array(matrix @ sparse.diags_array(allowed * 1.0))
    return np.where(kept.sum(axis=1) > 0, np.ravel(kept.argmax(axis=1)), -1)


def _within(matrix: csr_array, wish: Array, room: Array) -> Array:
    """``wish``, cut back so that ``matrix @ wish`` is within ``room``. The largest parts are cut first."""
    entries = sparse.coo_array(matrix @ sparse.diags_array(wish))
    entries.eliminate_zeros()
    low, high = np.zeros(len(room)), room.copy()
    for _ in range(50):  # each row's limit on a single part, by bisection
        limit = (low + high) / 2
        over = np.bincount(entries.row, np.minimum(entries.data, limit[entries.row]), len(room)) > room
        low, high = np.where(over, low, limit), np.where(over, limit, high)
    factor = np.ones(len(wish))
    np.minimum.at(factor, entries.col, low[entries.row] / entries.data)
    return wish * factor
