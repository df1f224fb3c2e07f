"""What kind of graph the rows are taken for, and how weights become whole numbers."""

import math
from dataclasses import dataclass

WEIGHT_BITS = 36
"""The largest weight takes this many bits, which leaves room to add 2^26 of them."""


@dataclass(frozen=True)
class Kind:
    two_sided: bool = False
    """The two columns are separate sets of nodes, the left and the right."""
    directed: bool = False
    weight_power: float | None = None
    """None for a graph without weights."""

    @property
    def weighted(self) -> bool:
        return self.weight_power is not None

    @property
    def has_unordered_pairs(self) -> bool:
        """Otherwise a pair has a start and an end: left and right, or tail and head."""
        return not (self.two_sided or self.directed)

    def __str__(self) -> str:
        traits = {"two-sided": self.two_sided, "directed": self.directed, "weighted": self.weighted}
        return ", ".join(name for name, has in traits.items() if has) or "plain"


PLAIN = Kind()


def weight_unit(largest: float) -> float:
    """How many quanta make a weight of 1. As a power of two it keeps whole weights exact."""
    return 2.0 ** (WEIGHT_BITS - math.frexp(largest)[1])
