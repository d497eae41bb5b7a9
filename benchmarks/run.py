"""The speed targets, measured: `python benchmarks/run.py [--quick] [--only ROW ...]`.

Each ratio is the median over rounds in which the baseline and metanet's public call run in turn, on a system
already assembled and called once. A simulation is timed until all five compartments have been read. Its speed
counts only if its largest error in I, against DOP853 at rtol 1e-11, is no greater than the baseline's.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from time import perf_counter

import baselines
import numpy as np
import pandas as pd
from workload import DAYS, HARD, INITIAL, assemble, workload

import metanet as mn
from metanet.engine.parallel import cores

MEMBERS = 256
network_of = cache(workload)


def show(work, target, measured, met=None):
    verdict = {None: "", True: "met", False: "MISSED"}[met if met is None else bool(met)]
    print(f"| {work:<44} | {target:<22} | {verdict:<6} | {measured} |", flush=True)


def seconds(call):
    began = perf_counter()
    call()
    return perf_counter() - began


def in_turn(calls, rounds):
    """Seconds, by round and then by call."""
    return np.array([[seconds(call) for call in calls] for _ in range(rounds)])


def ratio(times, slow, fast):
    return np.median(times[:, slow] / times[:, fast])


def span(time):
    return f"{time * 1e3:.3g} ms" if time < 1 else f"{time:.3g} s"


def rounds_for(n, quick):
    return 3 if quick or n > 10_000 else 21 if n < 1000 else 7


def apart(task, *arguments, **environment):
    """A measurement in a process of its own, whose memory and compilation nothing else has touched."""
    command = [sys.executable, Path(__file__).with_name("apart.py"), task, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def one_run(n, quick):
    network, target = network_of(n), 25 if n == 64 else 6
    system, truth = assemble(network), baselines.truth(network)

    def ours():
        run = mn.simulate(system, DAYS, initial=INITIAL)
        return {name: run[name] for name in system.model.compartments}["I"].to_numpy()

    peer = baselines.diffrax_run(network) if n > 64 else None
    calls = [ours, baselines.scipy_run(network), *([peer] if peer else [])]
    errors = [abs(call() - truth).max() for call in calls]
    del truth
    times = in_turn([*calls, lambda: mn.simulate(system, DAYS, initial=INITIAL)], rounds_for(n, quick))
    medians = np.median(times, axis=0)
    for k, (name, least) in enumerate([("", target), (", against diffrax", 3)][: len(calls) - 1], start=1):
        measured = f"{ratio(times, k, 0):.1f} times ({ratio(times, k, -1):.1f} for the call alone): "
        measured += f"{span(medians[0])} against {span(medians[k])}"
        measured += f"; error {errors[0]:.2g} against {errors[k]:.2g} people"
        met = ratio(times, k, 0) >= least and errors[0] <= errors[1]
        show(f"One run, {n:,} places{name}", f"{least} times", measured, met)
    if n > 64 and not peer:
        show(f"One run, {n:,} places, against diffrax", "3 times", "diffrax is not installed")


def simulation(quick):
    for n in (64, 1122, 10_000) if quick else (64, 1122, 10_000, 100_000):
        one_run(n, quick)


def many_runs(n, target, quick):
    """Each member has its own betas and recovery, within 20% of the workload's. A few are checked."""
    network, rng = network_of(n), np.random.default_rng(1)
    system, centre = assemble(network), {"beta_human": 0.25, "beta_vector": 0.25, "recovery": 1 / 7}
    samples = pd.DataFrame({name: value * rng.uniform(0.8, 1.2, MEMBERS) for name, value in centre.items()})
    checked = {k: samples.loc[k].to_dict() for k in range(0, MEMBERS, MEMBERS // 4)}
    plain = {k: baselines.scipy_run(network, row) for k, row in checked.items()}

    def ours(threads=None):
        return mn.ensemble(system, samples, DAYS, initial=INITIAL, keep=["I"], threads=threads)

    runs, truths = ours(), {k: baselines.truth(network, row) for k, row in checked.items()}
    errors = np.array(
        [[abs(i - truths[k]).max() for i in (runs[k]["I"].to_numpy(), plain[k]())] for k in plain]
    )
    del runs
    calls = [ours, lambda: ours(1), lambda: [call() for call in plain.values()]]
    times = in_turn(calls, 3 if quick else 5) / [MEMBERS, MEMBERS, len(plain)]
    measured = (
        f"{ratio(times, 2, 0):.0f} times ({ratio(times, 2, 1):.0f} on one thread): {span(np.median(times[:, 0]))}"
        f" a member; error {errors[:, 0].max():.2g} against {errors[:, 1].max():.2g} people"
    )
    met = ratio(times, 2, 0) >= target and (errors[:, 0] <= errors[:, 1]).all()
    show(f"{MEMBERS}-member ensemble, {n:,} places", f"{target} times", measured, met)


def ensemble(quick):
    many_runs(64, 50, quick)
    many_runs(1122, 12, quick)


def anew(system):
    """An equal system that has no result cached on it."""
    return system.replace({})


def reproduction(n, quick):
    network = network_of(n)
    system, rounds = assemble(network), rounds_for(n, quick)
    difference = abs(mn.r0(system) / baselines.eigs_r0(network) - 1)
    copies = [anew(system) for _ in range(rounds)]
    times = in_turn([lambda: mn.r0(copies.pop()), lambda: baselines.eigs_r0(network)], rounds)
    ours, theirs = map(span, np.median(times, axis=0))
    measured = f"{ratio(times, 1, 0):.1f} times: {ours} against {theirs}; they differ by {difference:.0e}"
    show(f"R0, {n:,} places", "3 times", measured, ratio(times, 1, 0) >= 3 and difference < 1e-8)


def r0(quick):
    for n in (10_000,) if quick else (10_000, 100_000):
        reproduction(n, quick)


@cache
def large(task, n):
    """The median of three processes, except at the largest size."""
    found = [apart(task, n) for _ in range(3 if n < 1_000_000 else 1)]
    return sorted(found, key=lambda one: one["seconds"])[len(found) // 2]


def million(quick):
    n = 100_000 if quick else 1_000_000
    for task, work, most in (("risk", "R0 and risk", 60), ("weekly", "a year of weekly I", 180)):
        found = large(task, n)
        measured = (
            f"{span(found['seconds'])} after {span(found['assembly'])} of assembly; {found['peak']:.2f} GB"
        )
        met = found["seconds"] + found["assembly"] < most and found["peak"] < 4
        show(f"{n:,} places: {work}", f"under {most} s and 4 GB", measured, None if quick else met)


def scaling(quick):
    """Memory is the peak above that of the same process after a small run."""
    sizes = (10_000, 100_000) if quick else (10_000, 100_000, 1_000_000)
    for task, work in (("risk", "R0 and risk"), ("weekly", "weekly I")):
        for n in sizes[1:]:
            small, big = large(task, n // 10), large(task, n)
            time, memory = big["seconds"] / small["seconds"], big["added"] / max(small["added"], 1e-3)
            measured = f"{time:.1f} times the time, {memory:.1f} times the memory"
            met = time <= 15 and memory <= 11
            show(f"{n // 10:,} to {n:,} places: {work}", "15 and 11 times", measured, met)


def hard(quick):
    """Ten times the places would take 100 times as long if anything were quadratic."""
    n = 20_000 if quick else 100_000
    for name in HARD:
        for task, work in (("risk", "R0 and risk"), ("weekly", "weekly I")):
            small, big = apart(task, n // 10, name), apart(task, n, name)
            time, memory = big["seconds"] / small["seconds"], big["added"] / max(small["added"], 0.01)
            measured = f"{span(big['seconds'])}, {big['peak']:.2f} GB; against a tenth of the places, "
            measured += f"{time:.1f} times the time and {memory:.1f} times the memory"
            show(
                f"{name.capitalize()}, {n:,} places: {work}",
                "not quadratic",
                measured,
                max(time, memory) < 50,
            )


def analyses(quick):
    for n, most in ((1122, 2), (10_000, 30))[: 1 if quick else 2]:
        system = assemble(network_of(n))
        time = np.median(in_turn([lambda s=system: mn.equilibrium(anew(s)).stable], 3))
        show(f"Equilibrium with stability, {n:,} places", f"under {most} s", span(time), time < most)
        copies = [anew(system) for _ in range(14)]
        calls = [lambda c=copies: mn.sensitivity(c.pop(), by_node=True), lambda c=copies: mn.r0(c.pop())]
        cost = ratio(in_turn(calls, 7), 0, 1)
        show(f"Elasticities by node, {n:,} places", "at most 4 times one R0", f"{cost:.1f} times", cost <= 4)


def setup(quick):
    for n in (1122, 10_000) if quick else (1122, 10_000, 100_000):
        network = network_of(n)
        time = np.median(in_turn([lambda network=network: assemble(network)], 3))
        system = assemble(network)
        mn.simulate(assemble(network_of(64)), 1)  # loads the compiled code
        first = seconds(lambda system=system: mn.simulate(system, 0))
        show(f"Assembly, {n:,} places", "", f"{span(time)}, and {span(first)} more in the first simulation")
    with tempfile.TemporaryDirectory() as folder:
        cold, warm = (apart("compile", METANET_CACHE=folder) for _ in range(2))
    measured = (
        f"{span(cold['first'])}; a second model {span(cold['second'])}; {span(warm['first'])} once cached"
    )
    show("First simulation, with compilation", "under 15 s", measured, cold["first"] < 15)


ROWS = {row.__name__: row for row in (simulation, ensemble, r0, million, scaling, hard, analyses, setup)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS), help="the rows to measure")
    parser.add_argument("--quick", action="store_true", help="smaller sizes and fewer rounds")
    options = parser.parse_args()
    print(f"{platform.platform()}, {cores()} cores, Python {platform.python_version()}\n")
    print(f"| {'Work':<44} | {'Target':<22} | {'':<6} | Measured |\n|{'-' * 46}|{'-' * 24}|{'-' * 8}|---|")
    for row in options.only:
        ROWS[row](options.quick)
