"""The benchmark's networks: the standard workload, four that are hard in other ways, and a real country."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

import metanet as mn

DAYS = 365
INITIAL = {"I": {0: 10}}
PARAMETERS = {
    "beta_human": 0.25,
    "beta_vector": 0.25,
    "recovery": 1 / 7,
    "human_mortality": 4.57e-5,
    "vector_mortality": 1 / 8,
}


def shares(neighbours, away):
    """Each place spends ``away`` split evenly over its row of ``neighbours``, and the rest at home."""
    n, k = neighbours.shape
    columns = np.column_stack([np.arange(n), neighbours]).astype(np.int32)
    weights = np.tile([1 - away, *[away / k] * k], n)
    matrix = sparse.csr_array((weights, columns.ravel(), np.arange(n + 1, dtype=np.int32) * (k + 1)), (n, n))
    matrix.sum_duplicates()
    return matrix


def draw(n):
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(n, 2))
    humans = rng.lognormal(9, 1, n)
    return points, pd.DataFrame({"humans": humans, "vectors": humans * rng.lognormal(0, 0.5, n)})


def nearest(points):
    return KDTree(points).query(points, k=11)[1][:, 1:]


def workload(n):
    """Places at random in a square, each spending 0.02 in each of its 10 nearest: (matrix, table)."""
    points, table = draw(n)
    return shares(nearest(points), 0.2), table


def assemble(network):
    return mn.assemble(network, "sir_si", **PARAMETERS)


def lattice(n):
    """Identical places on a square lattice with edges: a tiny spectral gap."""
    side = round(n**0.5)
    row, column = np.divmod(np.arange(side * side), side)
    moves = [(0, 1), (1, 0), (0, -1), (-1, 0)]
    steps = [(row + i).clip(0, side - 1) * side + (column + j).clip(0, side - 1) for i, j in moves]
    table = pd.DataFrame({"humans": np.full(side * side, 1e4), "vectors": 1e4})
    return assemble((shares(np.column_stack(steps), 0.2), table))


def hub(n):
    """Everyone visits place 0, so the explicit risk matrix is full."""
    return assemble((shares(np.zeros((n, 1), int), 0.2), draw(n)[1]))


def islands(n):
    """Nobody travels: as many components as places."""
    return assemble((sparse.eye_array(n, format="csr"), draw(n)[1]))


def layered(n):
    """Four unequal residence layers: no symmetry."""
    points, table = draw(n)
    near = nearest(points)
    layers = {
        "weight": shares(near, 0.2),
        "weight_infected": shares(near[:, :6], 0.08),
        "weight_vector": shares(near[:, :3], 0.05),
        "weight_vector_infected": shares(near[:, 1:5], 0.12),
    }
    rates = {"transmission": 0.25, "recovery": 1 / 7, "vector_mortality": 1 / 8}
    return mn.assemble((layers, table), "multigroup_malaria", **rates)


HARD = {"lattice": lattice, "hub": hub, "islands": islands, "four layers": layered}


def municipalities(folder):
    """Colombia's 1,122, with their 2018 populations, from DANE's files in that folder."""
    return mn.read_patches(
        folder / "co_2018_MGN_MPIO_POLITICO.geojson",
        id="MPIO_CCNCT",
        table=folder / "dane_population_2018_2035.xlsx",
        table_id="COD_MUNICIPIO",
        population="Total",
        where={"AÑO": 2018, "ÁREA GEOGRÁFICA": "Total"},
    )
