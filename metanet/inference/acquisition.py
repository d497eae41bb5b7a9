"""Where the infections of an endemic state were acquired."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from metanet.analysis.equilibrium import Equilibrium
from metanet.inference.calibration import ratio
from metanet.models.program import local_slopes, needed

_ROUNDING = 1e-12  # of a group's infections


def acquisitions(state: Equilibrium) -> csr_array:
    """New infections a day, by group and by the patch in which they happened.

    Infections that no ``exposure`` carries, as between the members of a group, happen wherever it is.
    """
    system, pipeline = state.system, state.system.pipeline
    values = system.evaluate({name: state[name].to_numpy() for name in pipeline.states})
    steps = needed(pipeline.dynamic, [pipeline.incidence])
    infected = [pipeline.compartment[name] for name in system.model.infected]
    slopes, incidence = local_slopes(steps, values, infected)[pipeline.incidence], state.incidence.to_numpy()
    found = csr_array(system.network.shape)
    for step in [step for step in steps if step.layer and step.target in slopes]:
        rows = sparse.diags_array(np.broadcast_to(np.maximum(slopes[step.target], 0), len(incidence)))
        found += rows @ step.matrix(system.layers) @ sparse.diags_array(system.full(values, step.expression))
    if any(symbol in slopes for symbol in infected):
        time = system.layers["weight"]
        rest = np.maximum(incidence - found.sum(axis=1), 0)
        found += sparse.diags_array(ratio(rest, time.sum(axis=1))) @ time
    found = csr_array(sparse.diags_array(ratio(incidence, found.sum(axis=1))) @ found)
    found.data[found.data < _ROUNDING * incidence.repeat(np.diff(found.indptr))] = 0
    found.eliminate_zeros()
    return found
