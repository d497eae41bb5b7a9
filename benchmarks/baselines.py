"""The workload as a competent user would solve it without metanet: with scipy, and with diffrax."""

import numpy as np
from scipy import sparse
from scipy.integrate import DOP853, solve_ivp
from scipy.sparse.linalg import eigs
from workload import DAYS, INITIAL, PARAMETERS

TIMES = np.arange(DAYS + 1.0)


def start(table):
    state = np.zeros((5, len(table)))
    for place, cases in INITIAL["I"].items():
        state[1, place] = cases
    state[0], state[3] = table["humans"] - state[1], table["vectors"]
    return state.ravel()


def equations(shares, transposed, humans, vectors, join, p):
    present = transposed @ humans

    def rates(t, y, *_):
        s, i, r, sv, iv = y.reshape(5, -1)
        infections = s * (shares @ (p["beta_human"] * iv / present))
        bites = sv * p["beta_vector"] * (transposed @ i) / present
        return join(
            [
                p["human_mortality"] * (humans - s) - infections,
                infections - (p["recovery"] + p["human_mortality"]) * i,
                p["recovery"] * i - p["human_mortality"] * r,
                p["vector_mortality"] * (vectors - sv) - bites,
                bites - p["vector_mortality"] * iv,
            ]
        )

    return rates


def scipy_equations(network, parameters):
    matrix, table = network
    counts = table["humans"].to_numpy(), table["vectors"].to_numpy()
    return equations(matrix, matrix.T.tocsr(), *counts, np.concatenate, PARAMETERS | (parameters or {}))


def scipy_run(network, parameters=None):
    """A function that runs RK45 and returns I by day and place."""
    rates, first, n = scipy_equations(network, parameters), start(network[1]), len(network[1])
    return lambda: solve_ivp(rates, (0, DAYS), first, t_eval=TIMES, rtol=1e-6, atol=1e-6).y[n : 2 * n].T


def truth(network, parameters=None):
    """I by day and place from DOP853 at rtol 1e-11, stepped by hand so that only I is stored."""
    n = len(network[1])
    solver = DOP853(scipy_equations(network, parameters), 0, start(network[1]), DAYS, rtol=1e-11, atol=1e-14)
    rows = [solver.y[n : 2 * n].copy()]
    while solver.status == "running":
        solver.step()
        between = solver.dense_output()
        rows += [between(day)[n : 2 * n].copy() for day in range(len(rows), int(solver.t) + 1)]
    return np.array(rows)


def diffrax_run(network):
    """As ``scipy_run``, with Dopri5 and BCOO matrices; ``None`` where diffrax is not installed."""
    try:
        import diffrax
        import jax
        from jax.experimental.sparse import BCOO
    except ImportError:
        return None
    jax.config.update("jax_enable_x64", True)
    matrix, table = network

    @jax.jit
    def solve(shares, transposed, humans, vectors, first):
        rates = equations(shares, transposed, humans, vectors, jax.numpy.concatenate, PARAMETERS)
        return diffrax.diffeqsolve(
            *(diffrax.ODETerm(rates), diffrax.Dopri5(), 0.0, float(DAYS), None, first),
            saveat=diffrax.SaveAt(ts=TIMES),
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-6),
        ).ys

    vectors = table["humans"].to_numpy(), table["vectors"].to_numpy(), start(table)
    inputs = *map(BCOO.from_scipy_sparse, (matrix, matrix.T.tocsr())), *map(jax.numpy.asarray, vectors)
    return lambda: np.asarray(solve(*inputs))[:, len(table) : 2 * len(table)]


def eigs_r0(network):
    """Form the risk matrix, and ask ARPACK for its largest eigenvalue."""
    (matrix, table), p = network, PARAMETERS
    humans, vectors = table["humans"].to_numpy(), table["vectors"].to_numpy()
    rate = (
        p["beta_human"] * p["beta_vector"] / (p["vector_mortality"] * (p["recovery"] + p["human_mortality"]))
    )
    bites = sparse.diags_array(rate * vectors / (matrix.T @ humans) ** 2)
    risk = sparse.diags_array(humans) @ matrix @ bites @ matrix.T
    return abs(eigs(risk, k=1, return_eigenvectors=False)[0])
