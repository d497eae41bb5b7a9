"""Gómez et al. 2020: malaria among groups that share patches, with its worked examples and Figures 5 and 6.

    python examples/gomez.py [FOLDER]

P, Q, R and S give the shares of time of healthy people, infected mosquitoes, healthy mosquitoes and infected
people. The paper's R0 is per generation. It gives no sizes: each group here has 1,000 people and mosquitoes.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import metanet as mn

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)


def groups(P, Q=None, R=None, S=None, **parameters):
    """Each matrix has a row for each group and a column for each patch, and is P unless given."""
    layers = {
        "weight": P,
        "weight_vector_infected": Q or P,
        "weight_vector": R or P,
        "weight_infected": S or P,
    }
    graph = nx.DiGraph()
    for i, j in np.ndindex(np.shape(P)):
        graph.add_node(f"group {i + 1}", kind="group", humans=1000, vectors=1000)
        graph.add_node(f"patch {j + 1}", kind="patch")
        graph.add_edge(f"group {i + 1}", f"patch {j + 1}", **{name: m[i][j] for name, m in layers.items()})
    return mn.assemble(graph, "multigroup_malaria", **parameters)


def worked(*first_shares):
    """One group and two patches, with transmission^2 / (recovery vector_mortality) = 0.3."""
    matrices = [[[share, 1 - share]] for share in first_shares]
    return groups(*matrices, transmission=np.sqrt(0.003), recovery=0.1, vector_mortality=0.1)


UNEVEN = [0.1, 0.9]
one_patch, two_patches = groups([[1]]), groups([UNEVEN])
two_groups = groups([UNEVEN, UNEVEN], R=[UNEVEN, UNEVEN[::-1]])
halves = groups([[0.5, 0.5]], transmission=0.3, recovery=0.1, vector_mortality=0.1)

print(f"{'R0 per generation':<50}{'metanet':>10}{'published':>12}")
for label, system, published in [
    ("First worked example", worked(1 / 3, 1 / 4, 1 / 2, 1 / 5), 0.59),
    ("Second worked example", worked(3 / 4, 7 / 8, 4 / 16, 3 / 7), 1.35),
    ("Figure 5, one patch", one_patch, "-"),
    ("Figure 5, two patches", two_patches, "higher"),
    ("Figure 6, two groups", two_groups, "higher"),
    ("One group in two halves, by Theorem 3.1", halves, 2.12),
]:
    print(f"{label:<50}{mn.r0(system, per_generation=True):>10.6g}{published:>12}")

figures = {
    5: {"One group, one patch": (one_patch, "group 1"), "One group, two patches": (two_patches, "group 1")},
    6: {"Group 1 of two": (two_groups, "group 1"), "Group 2 of two": (two_groups, "group 2")},
}
for number, panels in figures.items():
    figure, axes = plt.subplots(2, 2, figsize=(10, 5.6), sharey=True, layout="constrained")
    for column, (title, (system, group)) in zip(axes.T, panels.items(), strict=True):
        run = mn.simulate(system, 500, initial={"I": 20})
        for ax, name in zip(column, ["I", "Iv"], strict=True):
            mn.plot.curves(run, name, nodes=[group], ax=ax).get_legend().remove()
        column[0].set_title(title)
    figure.savefig(folder / f"gomez_{number}.png", dpi=150)
