"""The compiled loops on many graphs. They need no Spark, so these can be thorough."""

import itertools

import numpy as np
import pytest
from reference import (
    SHAPES,
    SHORT_INDICES,
    Reference,
    assert_best,
    assert_top_k,
    near,
    once,
    random_links,
)

from pe_spark._engine.kernel import csr as csr_module
from pe_spark._engine.kernel import search, state
from pe_spark._engine.kernel.csr import build_csr, read_only
from pe_spark._engine.kernel.pairs import score_pairs
from pe_spark._engine.kernel.state import SOURCE, TARGET, Goal, new_tally
from pe_spark._engine.kernel.terms import tabulate
from pe_spark._evaluate.histogram import bins_of
from pe_spark._indices import INDICES

GRAPHS = {name: list(graph.edges) for name, graph in SHAPES.items()}
GRAPHS |= {f"seed {seed}": random_links(seed) for seed in range(8)}


class Kernel:
    def __init__(self, links, names=SHORT_INDICES):
        self.ids, ends = np.unique(links, return_inverse=True)
        self.csr, self.classes = build_csr(*ends.reshape(-1, 2).T, len(self.ids))
        self.terms = tabulate([INDICES[name] for name in names], self.csr, self.classes)

    def search(self, keep, roles=None, tally=None, **goal):
        """Per index, the rows (src, dst, score, rank)."""
        roles = (
            np.full(len(self.ids), SOURCE | TARGET) if roles is None else roles[self.csr.id_rank]
        )
        wanted = Goal(read_only(roles.astype(np.int8)), keep, **goal)
        found = list(
            search.Searcher(self.csr, self.terms).run(np.arange(len(roles)), wanted, tally)
        )
        return [
            [
                row
                for kept in pieces
                for row in zip(self.ids[kept.src], self.ids[kept.dst], *kept[2:], strict=True)
            ]
            for pieces in zip(*found, strict=True)
        ]


@pytest.fixture(params=[2, 1024], ids=["2 hubs", "all hubs"])
def hubs(request, monkeypatch):
    """With few hubs, a small graph goes through the bounds and the sieve."""
    for module in (csr_module, state):
        monkeypatch.setattr(module, "HUBS", request.param)


@pytest.mark.parametrize("name", GRAPHS)
def test_selections_equal_brute_force(name, hubs):
    kernel, reference = Kernel(GRAPHS[name]), Reference(GRAPHS[name])
    per_node = kernel.search(2)
    overall = kernel.search(5, pooled=True, once=True, unrestricted=True)
    everything = kernel.search(len(kernel.ids), once=True, unrestricted=True)
    for k, index in enumerate(SHORT_INDICES):
        candidates = reference.candidates(index)
        assert_top_k(per_node[k], candidates, 2)
        assert_best(overall[k], once(candidates), 5)
        assert len(everything[k]) == len(once(candidates))
        assert {(a, b): score for a, b, score, _ in everything[k]} == near(once(candidates))


@pytest.mark.parametrize("name", GRAPHS)
def test_any_pair_equals_brute_force(name):
    kernel, reference = Kernel(GRAPHS[name]), Reference(GRAPHS[name])
    nodes = dict(zip([*kernel.ids, "unknown"], [*kernel.csr.positions(), -1], strict=True))
    pairs = list(itertools.product(nodes, repeat=2))
    ends = np.array([[nodes[a], nodes[b]] for a, b in pairs]).T
    for index, scores in zip(
        SHORT_INDICES, score_pairs(kernel.csr, kernel.terms, *ends), strict=True
    ):
        assert scores.tolist() == near([reference.score(index, *pair) for pair in pairs])


def with_many_leaves(rng):
    """A small core whose nodes have 0 to 40 leaves, and lone links, under shuffled ids."""
    links = [pair for pair in itertools.combinations(range(5), 2) if rng.random() < 0.4]
    owners = np.repeat(range(5), rng.integers(41, size=5))
    links += [*zip(owners, itertools.count(5)), (300, 301), (302, 303)]
    return rng.permutation(304)[np.array(links)]


@pytest.mark.parametrize("seed", range(24))
def test_pruning_changes_nothing(seed, hubs):
    """A heap that never fills gives no floor, so that search rules nothing out."""
    rng = np.random.default_rng(seed)
    kernel = Kernel(random_links(seed, nodes=150) if seed < 12 else with_many_leaves(rng))
    roles = rng.integers(4, size=len(kernel.ids)) if seed % 3 == 0 else None
    keep = int(rng.integers(1, 8))
    unpruned = kernel.search(len(kernel.ids), roles)
    overall = kernel.search(20, roles, pooled=True, once=True, unrestricted=roles is None)
    for k, rows in enumerate(kernel.search(keep, roles)):
        assert rows == [row for row in unpruned[k] if row[3] <= keep]
        pairs = once({(a, b): score for a, b, score, _ in unpruned[k]})
        best = sorted(pairs, key=lambda pair: (-pairs[pair], pair))[:20]
        assert [row[:2] for row in overall[k]] == best


@pytest.mark.parametrize("seed", range(4))
def test_a_tally_is_complete_above_its_first_cut(seed, hubs):
    kernel = Kernel(random_links(seed, nodes=150), ["pe3", "l3", "lp", "cn"])
    everything = kernel.search(len(kernel.ids), once=True, unrestricted=True)
    scores = [np.array([row[2] for row in rows]) for rows in everything]
    cuts = [np.unique(values[values > 0])[-40::3] for values in scores]
    tally = new_tally(cuts)
    kernel.search(0, tally=tally)
    for k, values in enumerate(scores):
        expected = np.bincount(bins_of(cuts[k], values), minlength=tally.bins.shape[1])
        assert tally.bins[k, 1:].tolist() == expected[1:].tolist()


@pytest.mark.parametrize("hubs", [2], indirect=True)
def test_a_budget_loses_candidates_but_never_changes_a_score(hubs):
    kernel = Kernel(random_links(5, nodes=300), ["pe3"])
    scores = {row[:2]: row[2] for row in kernel.search(300)[0]}
    exact = {row[:2] for row in kernel.search(5)[0]}
    recalls = []
    for budget in (1, 300, 10**9):
        [rows] = kernel.search(5, budget=budget)
        assert len(rows) == len(exact)
        assert all(score == scores[a, b] for a, b, score, _ in rows)
        recalls.append(len(exact & {row[:2] for row in rows}) / len(exact))
    assert recalls[0] < recalls[1] <= recalls[2] == 1


def test_many_rows_leave_in_several_pieces():
    leaves = 800
    [rows] = Kernel([(0, leaf) for leaf in range(1, leaves + 1)], ["cn"]).search(leaves, once=True)
    assert len({row[:2] for row in rows}) == len(rows) == leaves * (leaves - 1) // 2
