"""R0, the next-generation matrix and the network's components."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csr_array

from metanet._errors import count
from metanet.analysis.chains import Chain, Operator
from metanet.analysis.generation import Generations
from metanet.analysis.spectrum import Spectrum
from metanet.engine.results import ByNode
from metanet.engine.system import System
from metanet.models.program import Array


def r0(system: System, *, per_generation: bool = False) -> float:
    """The basic reproduction number: cases in people from one case in a person, the spectral radius of ``W``.

    ``per_generation=True`` gives the spectral radius of the next-generation matrix instead, which counts
    each passage between person and mosquito (van den Driessche and Watmough 2002). Both cross 1 together.

    >>> import networkx as nx, metanet as mn
    >>> cali = nx.DiGraph(humans=2_000_000)
    >>> cali.add_node("Cali")
    >>> round(r0(mn.assemble(cali, "ross_macdonald")), 4)
    1.1391
    """
    generations = Generations(system)
    radius = generations.spectrum().radius
    return radius_per_generation(generations, radius) if per_generation else radius


def radius_per_generation(generations: Generations, radius: float) -> float:
    blocks = generations.blocks()
    if not generations.size("mosquitoes"):
        return radius
    if not blocks["humans", "humans"].chains and not blocks["mosquitoes", "mosquitoes"].chains:
        return radius**0.5
    return Spectrum(_whole(generations)).radius


def _whole(generations: Generations) -> Operator:
    groups = generations.size("humans")
    size = groups + generations.size("mosquitoes")
    identity = sparse.eye_array(size, format="csr")
    pick = {"humans": Chain.of(identity[:groups]), "mosquitoes": Chain.of(identity[groups:])}
    pairs = generations.blocks().items()
    return Operator(
        (size, size), tuple(pick[a].T.then(c).then(pick[b]) for (a, b), k in pairs for c in k.chains)
    )


def next_generation_matrix(system: System) -> csr_array:
    """``K = F V^-1``: the block of ``system.groups`` first, then that of the mosquitoes, if any are infected."""
    return _whole(Generations(system, what="The next-generation matrix")).explicit()


def numbered(system: System, spectrum: Spectrum) -> Array:
    """Each component's number: by R0, then size, then least id, so that the graph's order plays no part."""
    if len(spectrum.radii) == 1:
        return np.zeros(1, dtype=np.int64)
    order = np.argsort(np.array([str(node) for node in system.groups]), kind="stable")
    first = np.unique(spectrum.labels[order], return_index=True)[1]
    rounded = np.round(spectrum.radii / (spectrum.radius or 1), 9)
    return np.argsort(np.lexsort([first, -spectrum.components.sizes, -rounded]))


@dataclass(frozen=True, eq=False, repr=False)
class Connectivity(ByNode):
    """``irreducible``, the ``components`` (lists of group ids) and each one's ``r0``, highest first."""

    system: System
    r0: pd.Series
    _number: Array

    def __repr__(self) -> str:
        parts = "irreducible" if self.irreducible else count(len(self.r0), "component")
        return f"<Connectivity: {parts}, {(self.r0 > 1).sum():,} with R0 above 1>"

    @property
    def irreducible(self) -> bool:
        return len(self.r0) == 1

    @cached_property
    def components(self) -> list[list[object]]:
        members: list[list[object]] = [[] for _ in self.r0]
        for node, number in zip(self.system.groups, self._number.tolist(), strict=True):
            members[number].append(node)
        return members

    def to_frame(self) -> pd.DataFrame:
        table = {"component": self._number, "r0_component": self.r0.to_numpy()[self._number]}
        return pd.DataFrame(table, index=self.system.groups)


def connectivity(system: System) -> Connectivity:
    """The sets of groups that can all infect one another: the strong components of the risk matrix.

    This is not the connectivity of travel. Two groups that only share a patch infect each other, and a
    patch without mosquitoes links nobody.
    """
    spectrum = Generations(system, what="connectivity").spectrum()
    number = numbered(system, spectrum)
    radii = pd.Series(spectrum.radii[np.argsort(number)], name="r0").rename_axis("component")
    return Connectivity(system, radii, number[spectrum.labels])
