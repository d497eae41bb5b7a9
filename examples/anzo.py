"""Anzo et al.: R0 and the risk index of two patches, over the time that each spends in the other.

    python examples/anzo.py [FOLDER]

The paper's R0 is per generation, and its risk index is risk_received. It leaves out the patches' local R0
values: those below reproduce its Cases 1 and 3.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import metanet as mn

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)

ONE, TWO = "patch 1", "patch 2"
LOCAL_R0 = {1: {ONE: 1.1, TWO: 0.8}, 3: {ONE: 1.0, TWO: 1.0}}
PUBLISHED = {  # by case, p12 and p21
    (1, 0.4, 0.8): {"R0": 0.976, ONE: 1.005, TWO: 0.895},
    (3, 0.5, 0.7): {ONE: 1.042, TWO: 0.958},
    (3, 0.97, 0.3): {ONE: 0.6723, TWO: 1.329},
}


def patches(case, p12=0, p21=0):
    graph = nx.DiGraph(humans=10_000)
    graph.add_weighted_edges_from([(ONE, TWO, p12), (TWO, ONE, p21)])
    system = mn.assemble(graph, "sir_si_recruitment", recruitment=1)
    per_recruit = mn.risk(system)["r0_local"]  # the local R0 is in proportion to recruitment
    return system.replace({"recruitment": {p: r0 / per_recruit[p] for p, r0 in LOCAL_R0[case].items()}})


print(f"{'':<50}{'metanet':>10}{'published':>12}")
for (case, p12, p21), values in PUBLISHED.items():
    system = patches(case, p12, p21)
    ours = {"R0": mn.r0(system, per_generation=True), **mn.risk(system)["risk_received"]}
    for key, published in values.items():
        label = f"Case {case}, p12 = {p12}, p21 = {p21}: {key if key == 'R0' else 'risk of ' + key}"
        print(f"{label:<50}{ours[key]:>10.5g}{published:>12}")

shares = np.linspace(0.01, 0.99, 50)
for case in LOCAL_R0:
    surface = mn.sweep(patches(case), {(ONE, TWO): shares, (TWO, ONE): shares}, risk=True)
    least = np.sqrt(surface.r0.min(axis=None))
    print(f"{f'Case {case}: least R0':<50}{least:>10.5g}{'<1' if case == 1 else '>=1':>12}")
    figure, axes = plt.subplots(1, 3, figsize=(14, 4.5), layout="constrained")
    mn.plot.sweep(surface, ax=axes[0]).set_title(f"Case {case}: R₀ from person to person")
    for ax, patch in zip(axes[1:], (ONE, TWO), strict=True):
        mn.plot.sweep(surface, "risk_received", node=patch, ax=ax).set_title(f"Risk index of {patch}")
    figure.savefig(folder / f"anzo_case_{case}.png", dpi=150)
