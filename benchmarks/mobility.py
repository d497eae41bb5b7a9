"""Time and memory of the mobility builders and of compare, and what thinning does to R0 and risk.

    python benchmarks/mobility.py [--sizes 5570 100000] [--colombia FOLDER]

Places are random points with lognormal populations. With --colombia, the comparison and the thinning error
use DANE's map and 2018 populations from that folder; otherwise they use 1,122 random places.
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from workload import municipalities

import metanet as mn
from metanet import mobility


def scattered(size):
    rng = np.random.default_rng(0)
    positions = {"latitude": rng.uniform(-30, 0, size), "longitude": rng.uniform(-65, -35, size)}
    return pd.DataFrame({"humans": rng.lognormal(9, 1.2, size), **positions})


def with_mosquitoes(patches):
    return patches.assign(vectors_per_human=np.random.default_rng(1).lognormal(0, 0.5, len(patches)))


def peak_gigabytes():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def build(name, size):
    patches, wall, cpu = scattered(size), time.perf_counter(), time.process_time()
    graph = getattr(mobility, name)(patches)
    return (
        f"{name}, {size:,} places: {time.perf_counter() - wall:.2f} s "
        f"({time.process_time() - cpu:.2f} s CPU), {peak_gigabytes():.2f} GB, "
        f"{graph.number_of_edges():,} edges, {graph.graph['mobility']['dropped']:.1%} of travel dropped"
    )


def comparison(patches):
    neighbours = "contiguity" if "geometry" in patches else "nearest"
    names = ["gravity", "radiation", neighbours, "fully_mixed", "star", "small_world"]
    wall, cpu = time.perf_counter(), time.process_time()
    mn.compare({name: getattr(mobility, name)(patches) for name in names}, "ross_macdonald")
    return (
        f"building and comparing {', '.join(names)} on {len(patches):,} places: "
        f"{time.perf_counter() - wall:.1f} s ({time.process_time() - cpu:.1f} s CPU)"
    )


def thinning_error(name, patches):
    thin, exact = (getattr(mobility, name)(patches, links=links) for links in (None, len(patches)))
    systems = [mn.assemble(graph, "ross_macdonald") for graph in (thin, exact)]
    risk, true_risk = (mn.risk(system)["risk_caused"] for system in systems)
    error = (risk / true_risk - 1).abs()
    return (
        f"{name}, {len(patches):,} places: {thin.graph['mobility']['dropped']:.1%} of travel dropped; "
        f"R0 off by {mn.r0(systems[0]) / mn.r0(systems[1]) - 1:+.3%}; risk_caused by {error.median():.2%} "
        f"(median) and {error.max():.2%} (worst), "
        f"rank correlation {risk.corr(true_risk, method='spearman'):.5f}"
    )


def alone(function, *arguments):
    """In a fresh process, so that the peak memory is this job's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(function, *arguments).result(), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="*", default=[5570, 100_000])
    parser.add_argument("--colombia", type=Path)
    options = parser.parse_args()
    for size in options.sizes:
        for name in "gravity", "radiation":
            alone(build, name, size)
    country = with_mosquitoes(municipalities(options.colombia) if options.colombia else scattered(1122))
    alone(comparison, country)
    for patches in country, with_mosquitoes(scattered(2500)):
        for name in "gravity", "radiation":
            alone(thinning_error, name, patches)


if __name__ == "__main__":
    main()
