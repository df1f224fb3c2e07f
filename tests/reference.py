"""Slow, plain definitions to test against. Nothing here comes from pe_spark."""

import itertools
import math
import random
from collections import defaultdict
from decimal import Decimal
from fractions import Fraction
from functools import cache

import networkx as nx
import pytest

LENGTHS = {"pe4": (2, 3, 4), "pe5": (2, 3, 4, 5)}
LENGTHS |= dict.fromkeys(("pe3", "lp", "katz", "srw"), (2, 3))
LENGTHS |= dict.fromkeys(("l3", "p3", "rp3", "lrw"), (3,))
SHORT_INDICES = [
    *("pe2", "pe3", "cn", "ra", "aa", "lnb-cn", "lnb-ra", "mi", "pa", "jaccard", "cosine"),
    *("sorensen", "overlap", "lhn", "lp", "katz", "l3", "p3", "rp3", "lrw", "srw"),
]
ALL_INDICES = [*SHORT_INDICES, "pe4", "pe5"]
WEIGHTS = {"1/(i-1)": lambda i: 1 / (i - 1), "1/i": lambda i: 1 / i, "1/sqrt(i)": lambda i: i**-0.5}
TOLERANCE = 1e-6

KINDS = {
    "plain": {},
    "directed": {"directed": True},
    "two-sided": {"bipartite": True},
    "weighted": {"weight_column": "weight"},
    "directed, weighted": {"directed": True, "weight_column": "weight", "weight_power": 0.5},
    "two-sided, weighted": {"bipartite": True, "weight_column": "weight"},
}


@cache
def link_entropy(ka, kb, links):
    chance = 1 - Fraction(math.comb(links - ka, kb), math.comb(links, kb))
    if chance == 0:
        return math.inf
    return float(-(Decimal(chance.numerator) / chance.denominator).ln() / Decimal(2).ln())


class Reference:
    """Takes the options of `KINDS`. A node of a two-sided graph is its side, 0 or 1, and its id."""

    def __init__(self, rows, directed=False, bipartite=False, weight_column=None, weight_power=1):
        self.directed, self.bipartite, self.weighted = directed, bipartite, bool(weight_column)
        self.graph, self._power = nx.DiGraph() if directed else nx.Graph(), weight_power
        for row in rows:
            a, b = self.pair(*row[:2])
            if a != b:
                earlier = self.graph.get_edge_data(a, b, {"sum": 0})["sum"]
                self.graph.add_edge(a, b, sum=earlier + (row[2] if weight_column else 0))
        self.links = self.graph.number_of_edges()
        self.triangles = None if directed else nx.triangles(self.graph)
        self._paths = {}

    def pair(self, a, b):
        return ((0, a), (1, b)) if self.bipartite else (a, b)

    def indices(self, names=SHORT_INDICES):
        """Those that have a meaning on this kind of graph."""
        lacking = {"lnb-cn", "lnb-ra", "mi"} if self.directed else set()
        lacking |= {"pa"} if self.weighted else set()
        crossing = {*LENGTHS, "popular"}
        return [n for n in names if n not in lacking and (n in crossing or not self.bipartite)]

    def degree(self, node):
        return self.graph.degree[node] if node in self.graph else 0

    def out(self, node):
        return len(self.graph[node]) if node in self.graph else 0

    def into(self, node):
        return self.degree(node) - self.out(node) if self.directed else self.degree(node)

    def entropy(self, a, b):
        return link_entropy(self.out(a), self.into(b), self.links)

    def paths(self, a, b, lengths):
        if a == b or a not in self.graph or b not in self.graph:
            return []
        if (a, max(lengths)) not in self._paths:
            found, level = defaultdict(list), [[a]]
            for _ in range(max(lengths)):
                level = [
                    [*path, n] for path in level for n in self.graph[path[-1]] if n not in path
                ]
                for path in level:
                    found[path[-1]].append(path)
            self._paths[a, max(lengths)] = found
        return [path for path in self._paths[a, max(lengths)][b] if len(path) - 1 in lengths]

    def path_entropy(self, path):
        return math.fsum(self.entropy(*link) for link in itertools.pairwise(path))

    def mean_weight(self, path):
        if not self.weighted:
            return 1
        links = list(itertools.pairwise(path))
        return math.fsum(self.graph.edges[link]["sum"] ** self._power for link in links) / len(
            links
        )

    def score(self, index, a, b, path_weight="1/(i-1)"):
        paths, k = self.paths(a, b, LENGTHS.get(index, (2,))), self.degree

        def over_paths(value):
            return math.fsum(value(*path[1:-1]) * self.mean_weight(path) for path in paths)

        def shared_over(divisor):
            return over_paths(lambda _: 1) / divisor if paths else 0

        def walk(u, v=None):
            return 1 / k(u) if v is None else 1 / (self.out(u) * self.into(v))

        def weighed_entropy(*inner):
            return WEIGHTS[path_weight](len(inner) + 1) * self.path_entropy([a, *inner, b])

        if index.startswith("pe"):
            return over_paths(weighed_entropy) - self.entropy(a, b)
        ka, kb = self.out(a), self.into(b)
        return {
            "cn": lambda: over_paths(lambda _: 1),
            "ra": lambda: over_paths(walk),
            "aa": lambda: over_paths(lambda z: 1 / math.log(k(z))),
            "lnb-cn": lambda: over_paths(self._bayes),
            "lnb-ra": lambda: over_paths(lambda z: self._bayes(z) / k(z)),
            "mi": lambda: over_paths(self._information) - self.entropy(a, b),
            "pa": lambda: ka * kb,
            "popular": lambda: kb,
            "jaccard": lambda: shared_over(ka + kb - len(paths)),
            "cosine": lambda: shared_over(math.sqrt(ka * kb)),
            "sorensen": lambda: shared_over((ka + kb) / 2),
            "overlap": lambda: shared_over(min(ka, kb)),
            "lhn": lambda: shared_over(ka * kb),
            "lp": lambda: over_paths(lambda *inner: 0.01 ** (len(inner) - 1)),
            "katz": lambda: over_paths(lambda *inner: 0.05 ** (len(inner) + 1)),
            "l3": lambda: over_paths(lambda u, v: math.sqrt(walk(u, v))),
            "p3": lambda: over_paths(walk),
            "rp3": lambda: over_paths(walk) / max(kb, 1) ** 0.3,
            "lrw": lambda: over_paths(walk) / self.links,
            "srw": lambda: over_paths(walk) / self.links,
        }[index]()

    def _bayes(self, z):
        closed, pairs = self.triangles[z], math.comb(self.degree(z), 2)
        unlinked = max(math.comb(len(self.graph), 2) - self.links, 1)
        return math.log2(unlinked / self.links) + math.log2((closed + 1) / (pairs - closed + 1))

    def _information(self, z):
        if not self.triangles[z]:
            return 0
        pairs = list(itertools.combinations(self.graph[z], 2))
        mean = math.fsum(self.entropy(*pair) for pair in pairs) / len(pairs)
        return mean + math.log2(self.triangles[z] / len(pairs))

    def candidates(self, index, path_weight="1/(i-1)", linked=False, side=0):
        """Every candidate, by the ids of the node that gets it and of the one suggested."""
        found = {}
        for a, b in itertools.permutations(self.graph, 2):
            crosses = not self.bipartite or (a[0] == side != b[0])
            allowed = crosses and (linked or not self.graph.has_edge(a, b))
            if allowed and self._reaches(index, a, b):
                key = (a[1], b[1]) if self.bipartite else (a, b)
                found[key] = self.score(index, a, b, path_weight)
        return found

    def _reaches(self, index, a, b):
        return self.into(b) if index == "popular" else self.paths(a, b, LENGTHS.get(index, (2,)))

    def listed(self, index, candidates):
        """The candidates as `--all` lists them."""
        is_ordered = self.directed or self.bipartite or index in ("rp3", "popular")
        return candidates if is_ordered else once(candidates)


def near(expected):
    return pytest.approx(expected, abs=TOLERANCE)


def assert_best(rows, candidates, count):
    """`rows` of (src, dst, score, rank) are the `count` best of `candidates`, in order."""
    rows = sorted(rows, key=lambda row: row[3])
    best = sorted(candidates.values(), reverse=True)[:count]
    assert [row[3] for row in rows] == list(range(1, len(best) + 1))
    assert [row[2] for row in rows] == near(best)
    assert [row[2] for row in rows] == near([candidates[row[0], row[1]] for row in rows])
    order = [(-score, src, dst) for src, dst, score, _ in rows]
    assert order == sorted(set(order))


def assert_top_k(rows, candidates, k):
    for node in {src for src, _ in candidates} | {row[0] for row in rows}:
        own = {pair: score for pair, score in candidates.items() if pair[0] == node}
        assert_best([row for row in rows if row[0] == node], own, k)


def once(candidates):
    return {(a, b): s for (a, b), s in candidates.items() if a < b or (b, a) not in candidates}


SHAPES = {
    "star": nx.star_graph(6),
    "clique": nx.complete_graph(5),
    "path": nx.path_graph(7),
    "bipartite": nx.complete_bipartite_graph(3, 4),
    "disconnected": nx.disjoint_union_all([nx.cycle_graph(5), nx.path_graph(2), nx.wheel_graph(5)]),
}


def random_links(seed, nodes=16):
    """Even seeds give uniform graphs and odd ones graphs with hubs, under shuffled ids."""
    rng = random.Random(seed)
    if seed % 2:
        graph = nx.powerlaw_cluster_graph(nodes, rng.randint(1, 3), 0.5, seed)
    else:
        graph = nx.gnm_random_graph(nodes, rng.randint(nodes, 2 * nodes), seed)
    ids = rng.sample(range(-500, 500), nodes)
    return [(ids[a], ids[b]) for a, b in graph.edges]


def zoo():
    """Every shape and a random graph, as the components of one graph."""
    return list(nx.disjoint_union_all([*SHAPES.values(), nx.Graph(random_links(1, 14))]).edges)


def random_rows(seed, nodes=16):
    """With weights, repeats both ways, and ids that both columns use."""
    rng = random.Random(seed)
    links = [link[:: rng.choice((1, -1))] for link in random_links(seed, nodes)]
    links += [link[:: rng.choice((1, -1))] for link in rng.sample(links, len(links) // 3)]
    return [(a, b, rng.choice((0, 0.1, 1, 2, 3.7))) for a, b in links]
