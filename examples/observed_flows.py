"""How far generated networks fall from observed commuting, in New York State and in Hérault.

    python examples/observed_flows.py FOLDER

FOLDER holds NY_counties_2011.geojson and NY_commuting_flows_2011.csv (from scikit-mobility), and
herault.gpkg and herault_flows.csv (INSEE, from the R package TDLM). Every network gives each place its
observed time away, so only the destinations differ. Mosquito densities are drawn at random, since with
even ones R0 barely depends on the network.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import metanet as mn
from metanet import mobility

REGIONS = {
    "New York": ("NY_counties_2011.geojson", "tile_id", "NY_commuting_flows_2011.csv"),
    "Hérault": ("herault.gpkg", "id", "herault_flows.csv"),
}
DRAWS = 50


def networks(patches, observed):
    away = dict(observed.out_degree(weight="weight"))
    return {
        "gravity, exponential, fitted": mobility.fit_gravity(patches, observed, decay="exponential").graph,
        "gravity, power, fitted": mobility.fit_gravity(patches, observed).graph,
        "gravity, default": mobility.gravity(patches, away=away),
        "radiation": mobility.radiation(patches, away=away),
        "distance decay": mobility.distance_decay(patches, away=away),
        "nearest": mobility.nearest(patches, away=away),
        "contiguity": mobility.contiguity(patches, away=away),
        "fully mixed": mobility.fully_mixed(patches, away=away),
        "isolated": mobility.isolated(patches),
    }


def outcomes(graph, densities):
    system = mn.assemble(graph, "ross_macdonald")
    systems = [system.replace({"vectors_per_human": density}) for density in densities]
    return np.array([mn.r0(s) for s in systems]), [mn.risk(s)["risk_caused"] for s in systems]


def errors(patches, observed):
    rng = np.random.default_rng(0)
    densities = [pd.Series(rng.lognormal(0, 0.5, len(patches)), patches.index) for _ in range(DRAWS)]
    true_r0, true_risks = outcomes(observed, densities)
    rows = {}
    for name, graph in networks(patches, observed).items():
        r0, risks = outcomes(graph, densities)
        pairs = list(zip(risks, true_risks, strict=True))
        rows[name] = {
            "CPC": mobility.cpc(observed, graph),
            "R0 error %, median": 100 * np.median(abs(r0 / true_r0 - 1)),
            "R0 error %, worst": 100 * max(abs(r0 / true_r0 - 1)),
            "rank correlation": np.median([a.corr(b, method="spearman") for a, b in pairs]),
            "top 10 shared": np.mean(
                [a.nlargest(10).index.isin(b.nlargest(10).index).sum() for a, b in pairs]
            ),
        }
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for region, (shapes, key, flows) in REGIONS.items():
        patches = mn.read_patches(folder / shapes, id=key, population="population")
        observed = mobility.from_flows(patches, folder / flows)
        print(f"\n{region}: {len(patches)} places\n{errors(patches, observed).round(3).to_string()}")


if __name__ == "__main__":
    main()
