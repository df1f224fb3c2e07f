"""The kinds of graph that rows can be read as, and how weights become whole numbers."""

import math
from dataclasses import dataclass, replace

WEIGHT_BITS = 36
"""In quanta, the largest weight takes this many bits, so 2^26 weights add up within 2^62."""
LIGHT_QUANTA = 2.0**20
"""A weight of fewer quanta is *light*: rounding would change it by more than a millionth."""
FINEST_EXPONENT = 1000
"""At most 2 to this power of quanta make a weight of 1, which keeps their sums finite."""


@dataclass(frozen=True)
class Kind:
    """Whether a graph is two-sided, directed, weighted or typed."""

    two_sided: bool = False
    """The two columns are separate sets of nodes, the left and the right."""
    directed: bool = False
    weight_power: float | None = None
    """The power to which a link's summed weight is raised. None for a graph without weights."""
    half_life: float | None = None
    """The age at which a row's weight is halved, in the unit of its times. It implies weights."""
    takes_last: bool = False
    """Whether a link's weight is that of its latest row, and not the sum of all its rows."""
    typed: bool = False
    """Whether each link has a type, so that a pair may have several."""

    def one_sided(self) -> "Kind":
        """Returns the same kind of graph with one set of nodes."""
        return replace(self, two_sided=False)

    def unweighted(self) -> "Kind":
        """Returns the same kind of graph without weights."""
        return replace(self, weight_power=None, half_life=None, takes_last=False)

    @property
    def weighted(self) -> bool:
        """Whether links have weights."""
        return self.weight_power is not None

    @property
    def has_unordered_pairs(self) -> bool:
        """Whether (a, b) and (b, a) are one pair: the graph is neither two-sided nor directed."""
        return not (self.two_sided or self.directed)

    def __str__(self) -> str:
        traits = {"two-sided": self.two_sided, "directed": self.directed, "weighted": self.weighted}
        traits |= {"undirected": self.typed and self.has_unordered_pairs, "typed": self.typed}
        return ", ".join(name for name, has in traits.items() if has) or "plain"


PLAIN = Kind()


def weight_unit(largest: float) -> float:
    """Returns how many quanta make a weight of 1, given the largest weight in the graph.

    It is a power of two, which keeps whole weights exact.
    """
    return 2.0 ** min(WEIGHT_BITS - math.frexp(largest)[1], FINEST_EXPONENT)
