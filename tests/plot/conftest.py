import matplotlib.pyplot as plt
import networkx as nx
import pytest

import metanet as mn


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def demo():
    return mn.assemble(mn.mobility.gravity(mn.demo_patches()), "malaria")


@pytest.fixture(scope="session")
def cali():
    graph = nx.DiGraph()
    graph.add_node("Cali", humans=100_000)
    return mn.assemble(graph, "ross_macdonald")
