"""Fit three models to the dengue epidemics of 2010 in Cali and Medellín.

    python examples/fit_dengue_2010.py [FOLDER]

Prints each fit as it is, with its cautions. With FOLDER, also saves a picture of each there.
"""

import sys
import warnings
from pathlib import Path

import networkx as nx

import metanet as mn

WEEKLY = mn.demo_cases()
SIR_SI = {
    "parameters": {"beta_human": (0.01, 2), "beta_vector": (0.01, 2)},
    "initial": {"I": (1, 200_000)},
    "reporting": (0.0001, 1),
}
FITS = [
    ("cali", "sir_si", SIR_SI),
    ("medellin", "sir_si", SIR_SI),
    # With no immunity, this model can only follow Cali's decline by an R0 under 1.
    ("cali", "ross_macdonald", {"parameters": {"biting_rate": (0.05, 1), "vectors_per_human": (1, 5)}}),
    ("medellin", "aedes_life_cycle", {"parameters": {"contagion": (0.1, 3)}, "reporting": (0.0001, 1)}),
]


def fit(city, model, options):
    graph = nx.DiGraph()
    graph.add_node(city, humans=WEEKLY.attrs["humans"][city])
    with warnings.catch_warnings(action="ignore", category=mn.MetanetWarning):  # they are in the notes too
        return mn.fit(mn.assemble(graph, model), WEEKLY[city], **options)


def main(folder=None):
    for city, model, options in FITS:
        result = fit(city, model, options)
        print(f"\n{city}: {result!r}", result.estimates.to_string(float_format="{:.4g}".format), sep="\n")
        print(*[f"- {note}" for note in result.notes], sep="\n")
        if folder:
            import matplotlib.pyplot as plt

            Path(folder).mkdir(parents=True, exist_ok=True)
            mn.plot.fit(result)
            plt.savefig(Path(folder) / f"{city}_{model}.png", dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:2])
