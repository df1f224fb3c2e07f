"""Typed paths, their confidences and filtered ranks, straight from their definitions.

A relation is (type, is_backwards). It shares no code with the product.
"""

import math
import random
from collections import Counter, defaultdict

import pandas as pd

COLUMNS = ["head", "relation", "tail"]


def random_triples(seed, nodes=14, links=70, types="pqr"):
    rng = random.Random(seed)
    pairs = (rng.sample(range(nodes), 2) for _ in range(links))
    return sorted({(a, rng.choice(types), b) for a, b in pairs})


def table(triples):
    return pd.DataFrame(triples, columns=COLUMNS)


class TypedReference:
    def __init__(self, triples, directed=True):
        self.directed, self.ends = directed, defaultdict(set)
        for a, kind, b in triples:
            self.ends[a, (kind, False)].add(b)
            self.ends[b, (kind, directed)].add(a)
        self.ends = dict(self.ends)
        self.nodes = sorted({node for node, _ in self.ends})

    def answers(self, node, relation):
        return self.ends.get((node, relation), set())

    def arcs(self, node):
        return [(r, end) for (own, r), ends in self.ends.items() if own == node for end in ends]

    def back(self, relation):
        return relation[0], relation[1] != self.directed

    def strengths(self, source, longest):
        """By pattern and target: the sum over simple paths of 1 / sqrt(inner degrees)."""
        found, paths = defaultdict(Counter), [((), [source])]
        for _ in range(longest):
            paths = [
                ((*pattern, relation), [*nodes, end])
                for pattern, nodes in paths
                for relation, end in self.arcs(nodes[-1])
                if end not in nodes
            ]
            for pattern, nodes in paths:
                found[pattern][nodes[-1]] += math.prod(
                    len(self.arcs(z)) ** -0.5 for z in nodes[1:-1]
                )
        return found

    def confidences(self, asked, longest):
        hits, misses = Counter(), Counter()
        for source in self.nodes:
            known = self.answers(source, asked)
            for pattern, targets in self.strengths(source, longest).items() if known else ():
                if pattern != (asked,) and not (pattern[0] == asked and len(known) == 1):
                    hits[pattern] += len(known & targets.keys())
                    misses[pattern] += len(known) * len(targets.keys() - known)
        return {p: n / (n + misses[p] + 5) for p, n in hits.items() if n >= 2}

    def by_source(self, source, asked, target):
        shares = [0]
        for relation, named in self.arcs(source):
            partners = self.answers(named, self.back(relation)) - {source}
            answers = [own for it in partners if (own := self.answers(it, asked))]
            shares += [sum(target in own for own in answers) / (len(answers) + 5)] * (
                named != target
            )
        return max(shares)

    def by_target(self, source, asked, target):
        known = self.answers(source, asked)
        groups = (self.answers(named, self.back(relation)) for relation, named in self.arcs(target))
        return max(len(own & known) / (len(own) + 5) for own in groups)

    def likeness(self, one, other):
        def length(node):
            return sum(len(v) ** 0.5 for (own, _), v in self.ends.items() if own == node) ** 0.5

        shared = {*self.arcs(one)} & {*self.arcs(other)}
        sizes = (len(self.answers(one, r)) * len(self.answers(x, self.back(r))) for r, x in shared)
        return sum(size**-0.25 for size in sizes) / length(one) / length(other)

    def by_peers(self, source, asked, target, power):
        """For graphs of so few nodes that all are peers."""
        peers = [it for it in self.nodes if it != source and self.answers(it, asked)]
        weights = {it: self.likeness(source, it) ** power for it in peers}
        votes = sum(weights[it] for it in peers if target in self.answers(it, asked))
        return votes and votes / sum(weights.values())

    def like_answers(self, source, asked, target):
        known = self.answers(source, asked)
        return sum(self.likeness(it, target) for it in known) / (len(known) + 1)


def filtered_rank(scores, target, rivals):
    """`scores` has the candidates. The other nodes tie below them."""
    own, others = scores.get(target, -math.inf), [scores.get(it, -math.inf) for it in rivals]
    return 1 + sum(it > own for it in others) + others.count(own) / 2
