"""The ranker's lists for a node outside the graph, against those of a rebuilt graph."""

import numpy as np
import pandas as pd
import pytest

from pe_spark import Graph, InputError
from pe_spark._ranker import fitting, folds

KINDS = {
    "plain": {},
    "directed, weights": {"directed": True, "weight_column": "weight"},
    "two sides": {"bipartite": True},
    "two sides, times": {"bipartite": True, "time_column": "time"},
}
VISITOR = 9999


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(fitting, "_TREES", 30)
    monkeypatch.setattr(folds, "_MOST_FOLDS", 2)


def clubs(kind, nodes=600):
    """Rows whose targets lie a little after their sources, on a ring."""
    rng = np.random.default_rng(0)
    src = rng.integers(nodes, size=8 * nodes)
    rows = pd.DataFrame({"src": src, "dst": (src + rng.geometric(0.12, len(src))) % nodes})
    rows = rows.assign(weight=rng.integers(1, 5, len(src)), time=rng.permutation(len(src)))
    return rows[["src", "dst", *(own for name, own in kind.items() if name.endswith("column"))]]


@pytest.mark.parametrize("name", KINDS)
def test_a_visitor_gets_nearly_the_list_of_the_rebuilt_graph(name):
    rows, kind = clubs(KINDS[name]), KINDS[name]
    graph = Graph(rows, **kind)
    model = graph.train()
    assert model.parts["lists"].trees
    links = {41: 1, 47: 3, 43: 1, 52: 2} if "weight" in rows else dict.fromkeys([41, 47, 43, 52], 1)
    added = pd.DataFrame({"src": VISITOR, "dst": [*links], "weight": [*links.values()]})
    added["time"] = len(rows) - 1 + np.arange(len(links)) / 1000
    rebuilt = Graph(pd.concat([rows, added[rows.columns]]), **kind)
    expected = rebuilt.recommend(VISITOR, 10, model=model).set_index("dst").score
    found = graph.recommend_for(links, 30, model=model).set_index("dst").score
    assert len({*found.index[:10]} & {*expected.index}) >= 8
    assert (found[expected.index] - expected).abs().mean() < 0.1 * found.std()
    assert not {*found.index} & {*links}


def test_a_visitors_list_by_the_ranker_obeys_its_options(runner_options):
    shelves = pd.DataFrame({"id": range(600), "shelf": [f"s{n % 3}" for n in range(600)]})
    graph = Graph(clubs({}), attributes=shelves, **runner_options)

    def listed(links=(41, 47, 43), **options):
        rows = graph.recommend_for(links, index="learned", **options)
        return [*(rows if isinstance(rows, pd.DataFrame) else rows.toPandas()).dst]

    best = listed()
    assert best == [*Graph(clubs({})).recommend_for([41, 47, 43], index="learned").dst]
    assert listed(top_k=3, exclude=best[:1]) == best[1:4]
    assert listed(targets=best[2:5]) == best[2:5]
    assert sorted(own % 3 for own in listed(at_most=1, per="shelf")) == [0, 1, 2]
    assert listed([]) == [] and len(listed([], fill=True)) == 10


@pytest.fixture(params=["embedded", pytest.param("spark", marks=pytest.mark.spark)])
def runner_options(request):
    return {"spark": request.getfixturevalue("spark")} if request.param == "spark" else {}


def test_a_model_without_trees_gives_way_to_its_index_and_one_with_attributes_stops(data):
    graph, books = Graph(data / "loans.csv"), ["b01", "b02"]
    model = graph.train()
    expected = graph.recommend_for(books, index=model.parts["lists"].best_index)
    pd.testing.assert_frame_equal(graph.recommend_for(books, model=model), expected)
    with pytest.raises(InputError, match="needs attributes"):
        graph.recommend_for(books, model=graph.train(target_attributes=data / "books.csv"))
