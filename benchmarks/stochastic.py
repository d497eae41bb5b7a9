"""Time random runs, outbreak probabilities, sweeps and uncertainty: python benchmarks/stochastic.py"""

import time

import networkx as nx
import numpy as np
import workload

import metanet as mn


def report(label, function, repeats=3):
    """The least processor time of several calls, so that compiling is left out."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    print(f"{label:<66}{min(times):8.3f} s", flush=True)


def year(system, initial):
    return lambda: mn.simulate(system, workload.DAYS, initial=initial, stochastic=True, seed=1)


def main():
    network = workload.workload(1122)
    country = workload.assemble(network)
    report("Random year, 1,122 places, sir_si", year(country, workload.INITIAL))
    for label, temperature in (("", 28), (", seasonal", mn.seasonal(26, 3))):
        dengue = mn.assemble(network, "dengue", temperature=temperature)
        report(f"Random year, 1,122 places, dengue in every place{label}", year(dengue, {"I": 10}))
    for size in (1122, 10_000):
        system = workload.assemble(workload.workload(size))
        critical = system.replace({"beta_human": 0.25 * 1.001 / mn.r0(system)})
        report(f"Outbreak probability, {size:,} places", lambda s=system: mn.outbreak_probability(s), 1)
        report("The same at R0 = 1.001", lambda s=critical: mn.outbreak_probability(s), 1)

    graph = nx.DiGraph()
    graph.add_nodes_from([("a", {"humans": 1000, "vectors": 3000}), ("b", {"humans": 3000, "vectors": 900})])
    pair, shares = mn.assemble(graph, "ross_macdonald"), np.linspace(0, 1, 100)
    axes = {("a", "b"): shares, ("b", "a"): shares}
    report("Sweep of 100 x 100 shares on two places, with risk", lambda: mn.sweep(pair, axes, risk=True))
    region, ranges = workload.assemble(workload.workload(64)), {"beta_human": (0.1, 0.3)}
    report("Uncertainty, 1,000 samples, 64 places", lambda: mn.uncertainty(region, ranges), 1)


if __name__ == "__main__":
    main()
