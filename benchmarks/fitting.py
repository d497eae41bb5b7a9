"""How often the intervals of fit hold the truth, and how long fits and inference take.

    python benchmarks/fitting.py coverage [--sets 100] [--case poisson]
    python benchmarks/fitting.py times [--colombia FOLDER] [--places 1122 20000]

Each data set for coverage is a year of weekly cases from one SIR-SI outbreak in 500,000 people, with the
abundance, the first cases and the reporting fraction drawn at random, and then fitted. In the case
"confounded" the biting term is fitted as well, which the data can barely tell from abundance.
"""

import argparse
import time
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from workload import municipalities

import metanet as mn

SIZE = 15  # of the negative binomial
NOISES = {
    "poisson": lambda rng, mean: rng.poisson(mean),
    "negative_binomial": lambda rng, mean: rng.negative_binomial(SIZE, SIZE / (SIZE + mean)),
}
CASES = {  # likelihood, noise, further bounds
    "least_squares": ("least_squares", "poisson", {}),
    "least_squares_overdispersed": ("least_squares", "negative_binomial", {}),
    "poisson": ("poisson", "poisson", {}),
    "negative_binomial": ("negative_binomial", "negative_binomial", {}),
    "confounded": ("poisson", "poisson", {"beta_human": (0.03, 0.4)}),
}


def town(name, humans, model):
    graph = nx.DiGraph()
    graph.add_node(name, humans=humans)
    return mn.assemble(graph, model)


def covered(system, case, number):
    """Whether each interval of one data set holds the truth, and the share of new counts within the band."""
    (likelihood, noise, more), rng = CASES[case], np.random.default_rng([number, list(CASES).index(case)])
    abundance, seeds, reporting = rng.uniform(3, 5), rng.uniform(100, 600), rng.uniform(0.005, 0.03)
    true = system.replace({"vectors_per_human": abundance})
    mean = (
        reporting * mn.simulate(true, 364, every=7, initial={"I": seeds}, rtol=1e-9)["incidence"].iloc[1:, 0]
    )
    counts, later = (pd.Series(NOISES[noise](rng, mean), mean.index) for _ in range(2))
    bounds = {"vectors_per_human": (1, 20), **more}
    options = {"initial": {"I": (1, 10_000)}, "reporting": (0.001, 1), "likelihood": likelihood, "starts": 2}
    result = mn.fit(system, counts, bounds, **options)
    truth = {**true.parameters.iloc[0], "initial I": seeds, "reporting": reporting}
    held = {name: row.low <= truth[name] <= row.high for name, row in result.estimates.iterrows()}
    band = result.to_frame().set_index("date")
    held["r0"] = result.r0_interval[0] <= mn.r0(true) <= result.r0_interval[1]
    return held | {"band": later.between(band["low"], band["high"]).mean()}


def coverage(arguments):
    system = town("town", 500_000, "sir_si")
    for case in arguments.case or CASES:
        shares = pd.DataFrame([covered(system, case, number) for number in range(arguments.sets)]).mean()
        cells = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
        print(f"{case}, {arguments.sets} data sets: {cells}", flush=True)


def timed(label, function, *arguments, **options):
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments, **options)
    print(f"{label}: {time.perf_counter() - wall:.2f} s ({time.process_time() - cpu:.2f} s CPU), {result!r}")
    return result


def recovery(size):
    rng = np.random.default_rng(0)
    positions = {"latitude": rng.uniform(-30, 0, size), "longitude": rng.uniform(-65, -35, size)}
    patches = pd.DataFrame({"humans": rng.lognormal(9, 1.2, size), **positions})
    system = mn.assemble(
        mn.mobility.gravity(patches.assign(temperature=rng.uniform(18, 30, size))), "malaria"
    )
    true = system.scaled({"vectors": rng.lognormal(-1, 1, size)})
    cases = 365 * mn.equilibrium(true).incidence
    found = timed(f"inference, {size:,} random places", mn.infer_transmission, system, cases)
    error = (found.system.parameters["vectors"] / true.parameters["vectors"] - 1).abs().max()
    print(f"  largest relative error in abundance: {error:.1e}")


def colombia(folder):
    patches = municipalities(folder)
    table = pd.read_csv(folder / "malaria_yearly_2007_2015.csv", encoding="utf-8")
    means = table.groupby(table["DANE"].map("{:05d}".format))[["min_masl", "cases"]].mean()
    patches["temperature"] = 27 - 0.0055 * means["min_masl"].reindex(patches.index, fill_value=2500)
    system = mn.assemble(mn.mobility.gravity(patches), "malaria")
    timed("inference, malaria in Colombia", mn.infer_transmission, system, means["cases"])


def times(arguments):
    weekly, bounds = mn.demo_cases(), {"beta_human": (0.01, 2), "beta_vector": (0.01, 2)}
    for city, humans in weekly.attrs["humans"].items():
        system = town(city, humans, "sir_si")
        mn.simulate(system, 1)  # compiling is not the fit's time
        timed(
            f"fit, {city}", mn.fit, system, weekly[city], bounds, initial={"I": (1, 2e5)}, reporting=(1e-4, 1)
        )
    if arguments.colombia:
        colombia(arguments.colombia)
    for size in arguments.places:
        recovery(size)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["coverage", "times"])
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--case", choices=list(CASES), nargs="*")
    parser.add_argument("--colombia", type=Path)
    parser.add_argument("--places", type=int, nargs="*", default=[1122, 20_000])
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", mn.MetanetWarning)
    {"coverage": coverage, "times": times}[chosen.what](chosen)
