"""Time of plan, periodic_r0 and monthly_r0 on a country, and how far each plan can be from the best.

    python benchmarks/plan.py [--colombia FOLDER] [--only plan curve seasons]

With --colombia the places are DANE's 1,122 municipalities with their 2018 populations; otherwise they are
1,122 random places. Mosquito densities and temperatures are random, with a fixed seed.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from workload import municipalities

import metanet as mn


def country(folder):
    if folder is None:
        rng = np.random.default_rng(0)
        positions = {"latitude": rng.uniform(0, 11, 1122), "longitude": rng.uniform(-78, -70, 1122)}
        return pd.DataFrame({"humans": rng.lognormal(9.5, 1.2, 1122), **positions})
    return municipalities(folder)


def drawn(patches):
    rng, size = np.random.default_rng(1), len(patches)
    columns = {"density": rng.lognormal(0, 0.4, size), "temperature": rng.uniform(10, 29, size)}
    return pd.DataFrame(columns, index=patches.index)


def systems(patches):
    graph, values = mn.mobility.gravity(patches), drawn(patches)
    yield "even density", mn.assemble(graph, "ross_macdonald")
    yield "uneven density", mn.assemble(graph, "ross_macdonald", vectors_per_human=values["density"])
    yield "malaria, cold places", mn.assemble(graph, "malaria", temperature=values["temperature"])
    for source, destination, edge in graph.edges(data=True):
        edge["weight_infected"] = edge["weight"] * (1 if source == destination else 0.3)
    yield "the sick travel less", mn.assemble(graph, "ross_macdonald", vectors_per_human=values["density"])


def timed(function, *arguments):
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments)
    return result, f"{time.perf_counter() - wall:6.1f} s ({time.process_time() - cpu:.1f} s of CPU)"


def plans(patches, curve):
    for name, system in systems(patches):
        for budget in (0.02, 0.2, 0.5, None):
            found, took = timed(mn.plan, system, budget)
            rule = found.comparison["r0"].iloc[2:].min()
            gap = found.r0 / found.r0_bound - 1
            proof = "no bound" if np.isnan(gap) else f"at most {gap:.3%} over the best"
            print(
                f"{name:22} budget {budget!s:5} {took}  cost {found.cost:.4f}  R0 {found.r0:.5f}  "
                f"best rule {rule:.5f}  {proof}",
                flush=True,
            )
        if curve:
            print(f"{name:22} curve        {timed(getattr, found, 'curve')[1]}", flush=True)


def seasons(patches):
    graph, warmth = mn.mobility.gravity(patches), drawn(patches)["temperature"]
    table = {month: warmth + 2 * np.cos(month * np.pi / 6) for month in range(1, 13)}
    for name, curve in (("by month", mn.timetable(table, monthly=True)), ("a wave", mn.seasonal(warmth, 2))):
        system = mn.assemble(graph, "dengue", temperature=curve)
        for function in (mn.periodic_r0, mn.monthly_r0):
            found, took = timed(function, system)
            print(f"{len(patches):5} places, {name:9} {function.__name__:12} {took}  {found}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--colombia", type=Path)
    parser.add_argument("--only", nargs="+", default=["plan", "curve", "seasons"])
    options = parser.parse_args()
    places = country(options.colombia)
    if {"plan", "curve"} & set(options.only):
        plans(places, "curve" in options.only)
    if "seasons" in options.only:
        seasons(mn.demo_patches())
        seasons(places)
