"""Puts the rules behind a score into words, each with its confidence and one real path."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._graph.ids import RIGHT, Ids
from pe_spark._typed.counting import patterns_of
from pe_spark._typed.evidence import BY_SOURCE, BY_TARGET, Reasons
from pe_spark._typed.links import Packing


class Reason(NamedTuple):
    """One rule that speaks for an arc."""

    rule: str
    confidence: float
    path: str

    def __str__(self) -> str:
        return f"{self.confidence:.1%}, {self.rule}: {self.path}"


class Wording(NamedTuple):
    """The names of a graph's nodes and types."""

    ids: Ids
    types: tuple[str, ...]
    packing: Packing
    hides_others: bool
    """Whether to call the other nodes of the left side, such as customers, "someone"."""

    def reasons(self, keys: Ints, found: Reasons) -> Iterator[list[Reason]]:
        """Yields the reasons for each arc, the surest first."""
        sources, _, targets = self.packing.parts(keys)
        patterns = patterns_of(found.codes.ravel(), self.packing.relations)
        patterns = patterns.reshape(found.inner_nodes.shape)
        for arc, confidences in enumerate(found.confidences):
            own = []
            for rule in np.argsort(-confidences, kind="stable")[: np.count_nonzero(confidences)]:
                relations = [step for step in patterns[arc, rule].tolist() if step >= 0]
                inner = found.inner_nodes[arc, rule, : len(relations) - 1].tolist()
                names = self._names([int(sources[arc]), *inner, int(targets[arc])])
                words = self._rule(found.kinds[arc, rule], relations, names)
                own.append(Reason(words, float(confidences[rule]), self._path(relations, names)))
            yield own

    def _names(self, nodes: list[int]) -> list[str]:
        first_shown = self.ids.span(RIGHT).start if self.hides_others else 0
        return [
            str(self.ids.value(node)) if node >= first_shown or node == nodes[0] else "someone"
            for node in nodes
        ]

    def _rule(self, kind: int, relations: list[int], names: list[str]) -> str:
        if kind == BY_SOURCE:
            return f"others with {self._link(relations[0], names[1])} have it"
        if kind == BY_TARGET:
            return f"like {names[1]}, it has {self._link(relations[1], names[2])}"
        steps = (self.types[step // 2] + " backwards" * (step % 2) for step in relations)
        return ", then ".join(steps)

    def _link(self, relation: int, node: str) -> str:
        return f"the link {self.types[relation // 2]} {'from' if relation % 2 else 'to'} {node}"

    def _path(self, relations: list[int], names: list[str]) -> str:
        arrows = ("-{}->", "<-{}-") if self.packing.flip else ("-{}-",)
        steps = (
            f" {arrows[step % 2].format(self.types[step // 2])} {name}"
            for step, name in zip(relations, names[1:], strict=True)
        )
        return names[0] + "".join(steps)
