from types import SimpleNamespace

import networkx as nx
import pytest

import pe_spark


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """A graph of several batches, too large to travel in a closure, and its top 3."""
    edges = tmp_path_factory.mktemp("input") / "edges.txt"
    nx.write_edgelist(nx.powerlaw_cluster_graph(12_000, 3, 0.3, seed=1), edges, data=False)
    return SimpleNamespace(
        edges=edges,
        arguments=[edges, "--top-k", 3, "--batch-paths", 4_000_000],
        expected=sorted(pe_spark.local.score(edges, top_k=3).itertuples(index=False, name=None)),
    )
