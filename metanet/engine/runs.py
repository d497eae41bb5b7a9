"""The result of an ensemble."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, UnknownKeyError, count, listing, suggestion
from metanet.engine.members import Member, Outcome, Plan, block_size, run_block
from metanet.engine.parallel import run_tasks
from metanet.engine.request import FORCE, side_of
from metanet.engine.results import ByNode
from metanet.engine.run import Run, check_threshold, day_index
from metanet.models.program import Array

_RECALLED = 2**22  # numbers fetched when the members must be run again for one node's band


class NoMemberError(UnknownKeyError, IndexError):
    """An ensemble has no such member."""


def _columns(name: str, nodes: slice, run: Run) -> Array:
    return run._values(name)[:, nodes].copy()


def _arrival(threshold: float, run: Run) -> Array:
    return run.arrival(threshold).to_numpy()


class Ensemble(ByNode):
    """Many runs. ``runs[k]`` is member ``k``'s ``Run``, and a loop over ``runs`` skips those that failed.

    ``peak``, ``peak_day``, ``cases``, ``attack_rate`` and ``arrival()`` are as for a ``Run``, in DataFrames
    with a row for each member and a column for each group. ``failed`` maps a member to its reason.

    Also public: ``system``, ``samples``, ``days``, ``bands``, ``summary``, ``to_frame``, ``to_geoframe`` and
    ``to_graph``.
    """

    def __init__(
        self, plan: Plan, members: list[Member], quantiles: list[float], executor: Any, threads: int | None
    ) -> None:
        self.system, self.days = plan.request.system, day_index(plan.request.times)
        self._plan, self._members, self._quantiles, self._threads = plan, members, quantiles, threads
        self._block = block_size(self.system)
        outcomes = list(enumerate(self._run_all(plan, executor)))
        self.failed = {k: outcome for k, outcome in outcomes if isinstance(outcome, str)}
        self._outcomes = {k: outcome for k, outcome in outcomes if not isinstance(outcome, str)}
        self._recalled: tuple[Any, Any] = None, None  # the last thing that was run again, and its result

    def __repr__(self) -> str:
        size = (
            f"{count(len(self), 'member')}, {count(len(self.system.nodes), 'node')}, {self.days[-1]:g} days"
        )
        failed = f"; {len(self.failed):,} failed" if self.failed else ""
        return f"<Ensemble {self.system.model.name}: {size}{failed}>"

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[Run]:
        return map(self.__getitem__, self._outcomes)

    def __getitem__(self, member: int) -> Run:
        if not isinstance(member, int | np.integer) or not -len(self) <= member < len(self):
            raise NoMemberError(
                f"The members are 0 to {len(self) - 1}, not {member!r}. Read one as runs[0]['I'], or all "
                "with runs.bands('I')."
            )
        if (k := int(member) % len(self)) in self.failed:
            raise NoMemberError(f"Member {k} failed: {self.failed[k]}")
        outcome = self._outcomes[k]
        if self._plan.extract is not None:
            first, plan = k - k % self._block, replace(self._plan, extract=None)
            block = self._members[first : first + self._block]
            outcome = self._recall(first, lambda: run_block(plan, block))[k - first]
        return Run(self._plan.request_of(self._members[k]), outcome.result, outcome.digest)

    @property
    def samples(self) -> pd.DataFrame:
        """Each member's parameters."""
        return pd.DataFrame([member.parameters for member in self._members], self._index)

    def bands(self, name: str, node: Hashable | None = None) -> pd.DataFrame:
        """Quantiles across members of the total of ``name``, or of its value at one node: day by quantile.

        After ``store=False`` a node's band is just as exact, but the members are run again to find it.
        """
        keep = self._plan.request.keep
        if name not in keep:
            raise UnknownKeyError(
                f"This ensemble kept {listing(keep)}, not {name!r}.{suggestion(name, keep)}"
            )
        values = np.quantile(self._totals(name) if node is None else self._at(name, node), self._quantiles, 0)
        return pd.DataFrame(values.T, self.days, pd.Index(self._quantiles, name="quantile"))

    @property
    def peak(self) -> pd.DataFrame:
        return self._table(lambda outcome: outcome.digest.peak)

    @property
    def peak_day(self) -> pd.DataFrame:
        return self._table(lambda outcome: outcome.digest.peak_day).where(self.peak > 0)

    @property
    def cases(self) -> pd.DataFrame:
        return self._table(lambda outcome: outcome.digest.cases)

    @property
    def attack_rate(self) -> pd.DataFrame:
        humans = self._table(lambda outcome: outcome.humans)
        return self.cases / humans.where(humans > 0)

    def arrival(self, threshold: float = 1) -> pd.DataFrame:
        """The first day by which each group has had ``threshold`` infections; NaN if it never has."""
        check_threshold(threshold, self._plan.request.keep)
        if threshold == 1:
            return self._table(lambda outcome: outcome.digest.arrival)
        days = iter(self._each(partial(_arrival, threshold)))
        return self._table(lambda _: next(days))

    def summary(self) -> pd.DataFrame:
        """By group: the members' medians, and the share of them in which infection ``arrived``.

        The median ``arrival`` is among those in which it did.
        """
        tables = self._tables()
        medians = {name: table.median() for name, table in tables.items()}
        return pd.DataFrame({**medians, "arrived": tables["arrival"].count() / len(self._outcomes)})

    def to_frame(self) -> pd.DataFrame:
        """A row for each member and group, with its peak, cases and arrival."""
        groups = self.system.groups
        columns = {"member": self._index.repeat(len(groups))}
        columns["id"] = groups.take(np.tile(np.arange(len(groups)), len(self)))
        return pd.DataFrame(
            columns | {name: table.to_numpy().ravel() for name, table in self._tables().items()}
        )

    def _by_node(self) -> pd.DataFrame:
        return self.summary()

    @property
    def _index(self) -> pd.Index:
        return pd.RangeIndex(len(self), name="member")

    def _tables(self) -> dict[str, pd.DataFrame]:
        names = "peak", "peak_day", "cases", "attack_rate"
        return {**{name: getattr(self, name) for name in names}, "arrival": self.arrival()}

    def _table(self, read: Callable[[Outcome], Any]) -> pd.DataFrame:
        values = np.full((len(self), len(self.system.groups)), np.nan)
        for k, outcome in self._outcomes.items():
            values[k] = read(outcome)
        return pd.DataFrame(values, self._index, self.system.groups, copy=False)

    def _run_all(self, plan: Plan, executor: Any = None) -> Iterator[Outcome | str]:
        blocks = [self._members[first : first + self._block] for first in range(0, len(self), self._block)]
        options = {"executor": executor, "threads": self._threads, "label": "Ensemble"}
        for outcomes in run_tasks(run_block, blocks, shared=plan, **options):
            yield from outcomes

    def _each(self, extract: Callable[[Run], Any]) -> list[Any]:
        """Something from every run that succeeded, running them again if they were not stored."""
        if self._plan.extract is None:
            return [extract(run) for run in self]
        outcomes = self._run_all(replace(self._plan, extract=extract))
        return [outcome.result for outcome in outcomes if not isinstance(outcome, str)]

    def _recall(self, key: Any, work: Callable[[], Any]) -> Any:
        if (last := self._recalled)[0] != key:
            last = self._recalled = key, work()
        return last[1]

    def _stored(self, name: str) -> list[Array] | None:
        tables = [outcome.result.get(name) for outcome in self._outcomes.values()]
        return None if any(table is None for table in tables) else tables

    def _totals(self, name: str) -> list[Array]:
        if name == FORCE:
            raise InputError(f"{FORCE!r} is a rate, so it has no total. Name a node.")
        if (tables := self._stored(name)) is None:
            return self._each(lambda run: run._values(name).sum(axis=1))
        return [table.sum(axis=1) for table in tables] if self._plan.extract is None else tables

    def _at(self, name: str, node: Hashable) -> list[Array]:
        if not isinstance(node, Hashable):
            raise InputError(f"node must be one node's id, not {node!r:.60}.")
        (at,) = self.system.network.locate([node], side_of(self.system.model, name), "node")
        if self._plan.extract is None and (tables := self._stored(name)):
            return [table[:, at] for table in tables]
        width = max(1, _RECALLED // (len(self) * len(self.days)))
        nodes = slice(at - at % width, at - at % width + width)
        tables = self._recall((name, nodes), lambda: self._each(partial(_columns, name, nodes)))
        return [table[:, at % width] for table in tables]
