"""Sums the paths of a *light pair*: one whose links are all far lighter than the graph's heaviest.

In the graph's quanta, such a pair's weights have few digits or none. So its paths are followed one
by one, and their weights are rounded to quanta that fit the heaviest link among them.
"""

from pe_spark._base.native import add_product, compiled, widened
from pe_spark._graph.csr import Csr, arc_between, degree
from pe_spark._graph.kind import FINEST_EXPONENT, WEIGHT_BITS
from pe_spark._kernel.path_search.terms import Terms, two_links_less_the_last, wide_value


@compiled
def light_sum(csr: Csr, terms: Terms, a: int, b: int) -> float:
    """Returns the sum over the simple paths from a to b, each times its mean weight, in quanta."""
    heaviest, _ = _follow_paths(csr, terms, a, b, 0.0)
    # This is `weight_unit`, whose library calls cannot be compiled to an object file.
    unit = csr.weight_unit
    while 0 < heaviest * unit < 2.0 ** (WEIGHT_BITS - 1) and unit < 2.0**FINEST_EXPONENT:
        unit *= 2
    return _follow_paths(csr, terms, a, b, unit)[1]


@compiled
def _follow_paths(csr: Csr, terms: Terms, a: int, b: int, unit: float) -> tuple[float, float]:
    """Returns the heaviest weight on the paths, and their sum if `unit` quanta make a 1."""
    out, into = csr.out, csr.into
    heaviest, high2, low2, high3, low3 = 0.0, 0, 0, 0, 0
    for last_arc in range(into.offsets[b], into.offsets[b + 1]):
        v, last = widened(into.ends[last_arc]), into.exact_weights[last_arc]
        if v == a:
            continue
        last_term = terms.outer[out.classes[v], into.classes[b]]
        first_arc = arc_between(csr, a, v)
        if terms.counts_two and first_arc >= 0:
            first = out.exact_weights[first_arc]
            heaviest = max(heaviest, first, last)
            value = two_links_less_the_last(csr, terms, a, v) + last_term
            high2, low2 = add_product(high2, low2, value, round(first * unit) + round(last * unit))
        if not terms.counts_three:
            continue
        # The nodes u between a and v are sought in the shorter of the two lists.
        from_a = degree(out, a) < degree(into, v)
        for step in range(min(degree(out, a), degree(into, v))):
            u = widened(
                out.ends[out.offsets[a] + step] if from_a else into.ends[into.offsets[v] + step]
            )
            first_arc, middle_arc = arc_between(csr, a, u), arc_between(csr, u, v)
            if u == b or first_arc < 0 or middle_arc < 0:
                continue
            first, middle = out.exact_weights[first_arc], out.exact_weights[middle_arc]
            heaviest = max(heaviest, first, middle, last)
            value = terms.outer[out.classes[a], into.classes[u]] + last_term
            value += terms.middle[out.classes[u], into.classes[v]]
            weight = round(first * unit) + round(middle * unit) + round(last * unit)
            high3, low3 = add_product(high3, low3, value, weight)
    if not unit:
        return heaviest, 0.0
    total = terms.length2_factor * (wide_value(high2, low2) / (2 * unit))
    return heaviest, total + terms.length3_factor * (wide_value(high3, low3) / (3 * unit))
