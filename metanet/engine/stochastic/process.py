"""A model as a jump process: which flow moves whom, and compiled code for the hazards."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import sympy

from metanet.engine.kernels.cache import load
from metanet.engine.kernels.printer import SCALAR_IMPORTS, printed
from metanet.engine.stochastic.leap import FORCING, INFECTIONS, TRANSITIONS
from metanet.engine.stochastic.moves import Scheme, State
from metanet.engine.stochastic.stepping import Course
from metanet.models.functions import Larger
from metanet.models.model import Model
from metanet.models.pipeline import TIME, Pipeline
from metanet.models.program import Side, Step, following, needed

_INTS, _FLOATS, _COUNTS, _TABLE = (
    numba.int64[::1], numba.float64[::1], numba.int64[:, ::1], numba.float64[:, ::1]
)  # fmt: skip
# Values by symbol and node; the matrices' row starts, columns and entries; how many groups and patches.
_INPUTS = numba.types.Tuple([_TABLE, numba.uint64[:, ::1], numba.uint32[::1], _FLOATS, _INTS])
UPDATE = numba.void(numba.int64, numba.float64, _TABLE, _TABLE, _INPUTS)
TRAVERSE = (
    numba.types.FunctionType(UPDATE),
    _INPUTS,
    numba.types.NamedUniTuple(_INTS, len(Scheme._fields), Scheme),
    numba.types.NamedTuple([_COUNTS, _INTS, *[_TABLE] * 5, _COUNTS, _TABLE], State),
    numba.uint64[::1],
    numba.types.NamedTuple([_FLOATS, _INTS, _INTS, _INTS, _COUNTS, numba.float64], Course),
    *(numba.int64, numba.int64, numba.float64, numba.int64),
)

_STEPPER = """# {digest}
from metanet.engine.kernels.cache import entry
from metanet.engine.stochastic import process, stepping

traverse_ = stepping.traverse

@entry(process.TRAVERSE, _nrt=False)
def traverse(update, inputs, scheme, state, rng, course, stop, last, time, work):
    return traverse_(update, inputs, scheme, state, rng, course, stop, last, time, work)
"""
_HAZARDS = f"""import numba
from metanet.engine.stochastic.process import UPDATE
{SCALAR_IMPORTS}

# {UPDATE}
@numba.cfunc(UPDATE, cache=__file__.endswith(".py"), error_model="numpy")
def update(part, t, level, hazard, inputs):
    values, starts, columns, entries, sizes = inputs
    groups, patches = sizes[0], sizes[1]
"""
_LOOP = {"group": "for i in range(groups):", "patch": "for i in range(patches):"}


@cache
def stepper() -> Any:
    """``stepping.traverse``, compiled once for all models and again whenever its source changes."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    return load(_STEPPER.format(digest=digest)).traverse


@dataclass(frozen=True)
class Jump:
    flow: int  # of the model
    source: str | None
    target: str | None
    hazard: sympy.Expr  # for each individual in the source, or in all without one
    side: Side
    infection: bool


class Process:
    """The ``jumps``, the rows that ``slots`` gives symbols among the values, and the compiled ``update``."""

    def __init__(self, model: Model, pipeline: Pipeline) -> None:
        self.model, self.pipeline = model, pipeline
        self.row: dict[str | None, int] = {name: k for k, name in enumerate([*model.compartments, None])}
        self.counts = {pipeline.compartment[name]: self.row[name] for name in model.compartments}
        self.dynamic = [step for step in pipeline.dynamic if step.target not in self.counts]
        self.remainder = {model.compartments[name].species: name for name in pipeline.total}
        self.jumps = sorted(self._jumps(), key=lambda jump: self.row[jump.source])
        self.slots = {symbol: k for k, symbol in enumerate(dict.fromkeys(pipeline.total.values()))}
        self.matrices: dict[tuple[str, Side], int] = {}
        lines = [*self._part(TRANSITIONS), *self._part(INFECTIONS)]
        forcing = needed(following(pipeline.static, [TIME]), self.slots)
        lines += [f"if part == {FORCING}:", "    pass", *self._steps(forcing)]
        self.update = load(_HAZARDS + "".join(f"    {line}\n" for line in lines)).update

    def _jumps(self) -> Iterator[Jump]:
        steps = {step.target: step for step in self.pipeline.steps}
        for k, (flow, symbol) in enumerate(zip(self.model.flows, self.pipeline.flows, strict=True)):
            # Whoever enters or leaves a fixed total comes from its remainder, or goes to it.
            rest = self.remainder.get(self.model.compartments[str(flow.source or flow.target)].species)
            source, target, step = flow.source or rest, flow.target or rest, steps[symbol]
            if source == target:
                continue
            ways = [(source, target, step.expression)]
            if not flow.infection and self._signed(step):  # logistic growth, say, runs backwards when full
                ways = [
                    (source, target, Larger(step.expression, 0)),
                    (target, source, Larger(-step.expression, 0)),
                ]
            for start, end, rate in ways:
                yield Jump(k, start, end, self._per_head(rate, start), step.side, flow.infection)

    def _signed(self, step: Step) -> bool:
        """Whether a rate could be negative."""
        free = [self.pipeline.parameter[n] for n, entry in self.model.parameters.items() if entry.min < 0]
        return any(
            part.expression.has(sympy.log, sympy.sin, sympy.cos, *free)
            or any(number < 0 for number in part.expression.atoms(sympy.Number))
            for part in (step, *needed(self.dynamic, step.inputs))
        )

    def _per_head(self, rate: sympy.Expr, source: str | None) -> sympy.Expr:
        """An empty compartment has the hazard that one individual would meet on arriving."""
        if source is None:
            return rate
        count = self.pipeline.compartment[source]
        return (rate / count).xreplace({count: Larger(count, 1)})

    def _value(self, symbol: sympy.Symbol, node: str = "i") -> str:
        if symbol in self.counts:
            return f"larger(level[{self.counts[symbol]}, {node}], 0.0)"
        return "t" if symbol == TIME else f"values[{self.slots.setdefault(symbol, len(self.slots))}, {node}]"

    def _printed(self, expression: sympy.Expr) -> str:
        return printed(expression, {s: self._value(s) for s in sorted(expression.free_symbols, key=str)})

    def _part(self, part: int) -> Iterator[str]:
        jumps = {k: jump for k, jump in enumerate(self.jumps) if jump.infection == (part == INFECTIONS)}
        yield from (f"if part == {part}:", "    pass")
        yield from self._steps(
            needed(self.dynamic, {s for j in jumps.values() for s in j.hazard.free_symbols})
        )
        for side, loop in _LOOP.items():
            lines = [
                f"        hazard[{k}, i] = {self._printed(j.hazard)}"
                for k, j in jumps.items()
                if j.side == side
            ]
            yield from [f"    {loop}", *lines] if lines else []

    def _steps(self, steps: Sequence[Step]) -> Iterator[str]:
        for step in steps:
            yield f"    {_LOOP[step.side]}"
            if step.layer is None:
                yield f"        {self._value(step.target)} = {self._printed(step.expression)}"
                continue
            matrix = self.matrices.setdefault((step.layer, step.side), len(self.matrices))
            yield "        total = 0.0"
            yield f"        for k in range(starts[{matrix}, i], starts[{matrix}, i + 1]):"
            yield f"            total += entries[k] * {self._value(step.expression, 'columns[k]')}"
            yield f"        {self._value(step.target)} = total"

    def scheme(self, sizes: dict[Side, int]) -> Scheme:
        model, jumps, outside = self.model, self.jumps, self.row[None]
        species = list(dict.fromkeys(c.species for c in model.compartments.values()))
        rests = [self.remainder.get(name) for name in species]
        sources = [self.row[jump.source] for jump in jumps]
        tables = {
            "source": sources,
            "target": [self.row[jump.target] for jump in jumps],
            "infection": [jump.infection for jump in jumps],
            "counted": [jump.infection and jump.target == model.entry["humans"] for jump in jumps],
            "width": [sizes[jump.side] for jump in jumps],
            "first": np.searchsorted(sources, np.arange(outside + 2)),
            "size": [sizes[c.side] for c in model.compartments.values()],
            "infected": [name in model.infected for name in self.row],
            "species": [*(self.row[model.members(name)[0]] for name in species), outside],
            "remainder": [self.row[rest] if rest else -1 for rest in rests],
            "total": [self.slots[self.pipeline.total[rest]] if rest else -1 for rest in rests],
        }
        return Scheme(**{name: np.array(table, dtype=np.int64) for name, table in tables.items()})


process_of = lru_cache(maxsize=128)(Process)
