"""Gathers the nodes within two links of a source, and from them any target's exact score.

Every path a-u-b or a-u-v-b ends with a link from a *relay*: a neighbour u, or a node v two links
away. A relay stores the number of walks a-u-v that reach it and the sum of their terms, so no path
is ever listed. A relay's *slot* is its position in those arrays. The source's neighbours take the
first slots, in the order of its neighbour list.

With weights, a path's value is multiplied by the mean weight of its links. A relay then also stores
the sum of its walks' weights, and the sum of their terms times their weights, in 128 bits.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.native import add_product, compiled, inlined, prefetch, widened
from pe_spark._graph.csr import (
    ARCS_AHEAD,
    Csr,
    arc_between,
    degree,
    lower_bound,
    outgrows_cache,
    row,
)
from pe_spark._graph.kind import LIGHT_QUANTA
from pe_spark._kernel.path_search.light_pairs import light_sum
from pe_spark._kernel.path_search.node_table import (
    NodeTable,
    find_cell,
    free_cells,
    is_hashed,
    take_cell,
)
from pe_spark._kernel.path_search.terms import Terms, finish, two_links_less_the_last, wide_value

_LOOKUPS_PER_SEARCH = 4
"""A search in a neighbour list is taken to cost as much as this many look-ups of a slot."""


class Relays(NamedTuple):
    """One thread's scratch for the relays of one source. Slots fill from 0.

    The caller keeps the number of relays, as `size`. The arrays by slot have one spare entry,
    because `gather` writes to the next free slot before it knows whether it needs it.
    """

    table: NodeTable
    slots: Ints
    """Shape (cells,), by the cell in `table`: the node's slot plus one. Zero between sources."""
    nodes: Ints
    """Shape (capacity + 1,), by slot: the relay's place."""
    counts: Ints
    """Shape (capacity + 1,), by slot: the number of walks a-u-v that end at the relay."""
    sums: Ints
    """Shape (capacity + 1,), by slot: those walks' terms, as the first two links of three."""

    @classmethod
    def of(cls, csr: Csr, capacity: int | None = None) -> "Relays":
        """Returns empty arrays for `capacity` relays, or by default for every node."""
        table, length = NodeTable.of(capacity), (capacity or csr.nodes) + 1
        slots = np.zeros(table.cells(csr.nodes), np.int32)
        nodes, counts = np.zeros(length, np.int32), np.zeros(length, np.int32)
        return cls(table, slots, nodes, counts, np.zeros(length, np.int64))


class RelayWeights(NamedTuple):
    """What relays also store on a weighted graph. Each array has shape (capacity + 1,), by slot.

    Functions take it as `relay_weights`. Without weights that is None, and its code is not
    compiled.
    """

    weights: Ints
    """The sum of the weights of both links of each walk a-u-v, in quanta."""
    highs: Ints
    """The high 64 bits of the sum, over those walks, of a walk's terms times its weights."""
    lows: Ints
    """The low 64 bits of that sum."""

    @classmethod
    def of(cls, csr: Csr, capacity: int | None = None) -> "RelayWeights | None":
        """Returns empty arrays for `capacity` relays, or None if the graph has no weights."""
        if not len(csr.out.weights):
            return None
        return cls(*np.zeros((3, (capacity or csr.nodes) + 1), np.int64))


@inlined
def slot_of(relays: Relays, node: int) -> int:
    """Returns the node's slot, or -1 if it is no relay."""
    return int(relays.slots[find_cell(relays.table, node)] - 1)


@inlined
def begin(csr: Csr, relays: Relays, relay_weights: RelayWeights | None, a: int) -> int:
    """Makes the neighbours of a the first relays, with no walks yet. Returns how many they are."""
    near = row(csr.out, a)
    for slot, u in enumerate(near):
        _open(relays, relay_weights, slot, u)
        relays.slots[take_cell(relays.table, u)] = slot + 1
    return len(near)


@inlined
def _open(relays: Relays, relay_weights: RelayWeights | None, slot: int, v: int) -> None:
    """Writes v to a slot, with zero counts and sums."""
    at = np.uint32(slot)
    relays.nodes[at] = v
    relays.counts[at] = relays.sums[at] = 0
    if relay_weights is not None:
        relay_weights.weights[at] = relay_weights.highs[at] = relay_weights.lows[at] = 0


@compiled
def gather(
    csr: Csr,
    terms: Terms,
    relays: Relays,
    relay_weights: RelayWeights | None,
    a: int,
    through: tuple[int, int],
    stop: int,
    size: int,
) -> int:
    """Adds walks a-u-v to the `size` relays so far, and returns the new number of relays.

    It takes the neighbours u in the half-open range of places `through`, and each v before the
    place `stop`. `begin` must have been called.
    """
    out, class_of, slots = csr.out, csr.into.classes, relays.slots
    is_large = outgrows_cache(csr)
    for arc in range(out.offsets[a], out.offsets[a + 1]):
        u = out.ends[arc]
        if not through[0] <= u < through[1]:
            continue
        first, middle = terms.outer[out.classes[a], class_of[u]], terms.middle[out.classes[u]]
        beyond = row(out, u)
        if stop < len(csr.numbers):
            beyond = beyond[: lower_bound(beyond, stop)]
        if is_large:
            for v in beyond[:ARCS_AHEAD]:
                _prefetch_relay(csr, relays, v)
        for position, v in enumerate(beyond):
            if is_large:
                _prefetch_relay(csr, relays, beyond[min(position + ARCS_AHEAD, len(beyond) - 1)])
            # Always write the next slot, and keep it only if v is new: a branch would mispredict.
            cell = take_cell(relays.table, v)
            known = slots[cell]
            _open(relays, relay_weights, size, v)
            size += known == 0
            slots[cell] = known = known if known else size
            slot, value = np.uint32(known - 1), first + middle[class_of[np.uint32(v)]]
            relays.counts[slot] += 1
            relays.sums[slot] += value
            if relay_weights is not None:
                weight = out.weights[arc] + out.weights[out.offsets[u] + position]
                relay_weights.weights[slot] += weight
                relay_weights.highs[slot], relay_weights.lows[slot] = add_product(
                    relay_weights.highs[slot], relay_weights.lows[slot], value, weight
                )
    return size


@inlined
def _prefetch_relay(csr: Csr, relays: Relays, v: int) -> None:
    """Asks for what `gather` reads of v."""
    if not is_hashed(relays.table):
        prefetch(relays.slots, v)
    prefetch(csr.into.classes, v)


@compiled
def gather_all(
    csr: Csr, terms: Terms, relays: Relays, relay_weights: RelayWeights | None, a: int
) -> int:
    """Gathers every relay of a that the index needs, and returns how many there are."""
    size, nodes = begin(csr, relays, relay_weights, a), len(csr.numbers)
    if terms.counts_three:
        return gather(csr, terms, relays, relay_weights, a, (widened(0), nodes), nodes, size)
    return size


@compiled
def clear(relays: Relays, size: int) -> None:
    """Forgets the `size` relays, so that the arrays can serve the next source."""
    if is_hashed(relays.table):
        free_cells(relays.table, relays.slots)
        return
    for v in relays.nodes[:size]:
        relays.slots[np.uint32(v)] = 0


@compiled
def score_of(
    csr: Csr,
    terms: Terms,
    relays: Relays,
    relay_weights: RelayWeights | None,
    size: int,
    a: int,
    b: int,
) -> tuple[float, bool]:
    """Returns the exact score from a to b over simple paths, and whether there is such a path.

    The `size` relays must be those of a, with every walk that can go on to b. A walk a-u-v-b is a
    simple path unless v is a or u is b. Both take a link from a to b, and such walks are left out.
    """
    out, into, near = csr.out, csr.into, degree(csr.out, a)
    last, own = terms.outer[into.classes[b]], slot_of(relays, b)
    two = three = paths = high2 = low2 = high3 = low3 = 0
    # Look for relays among the target's neighbours or, if those are many, the other way round.
    from_relays = _LOOKUPS_PER_SEARCH * size < degree(into, b)
    last_weights = out.weights if from_relays else into.weights
    for step in range(size if from_relays else degree(into, b)):
        if from_relays:
            slot, v = step, np.uint32(relays.nodes[step])
            arc = arc_between(csr, widened(v), b)
        else:
            arc = into.offsets[b] + step
            v = np.uint32(into.ends[np.uint64(arc)])
            slot = slot_of(relays, widened(v))
        if slot < 0 or arc < 0 or v == a:
            continue
        link = last[out.classes[v]]
        count, total = widened(relays.counts[np.uint32(slot)]), relays.sums[np.uint32(slot)]
        if slot < near and terms.counts_two:
            value = two_links_less_the_last(csr, terms, a, widened(v)) + link
            two, paths = two + value, paths + 1
            if relay_weights is not None:
                weight = out.weights[out.offsets[a] + slot] + last_weights[arc]
                high2, low2 = add_product(high2, low2, value, weight)
        # If a is linked to b, the relay may hold the walk a-b-v, which must not go on to b.
        through_b = weight_through_b = 0
        back = arc_between(csr, b, widened(v)) if count and 0 <= own < near else -1
        if back >= 0:
            through_b = terms.outer[out.classes[a], into.classes[b]]
            through_b += terms.middle[out.classes[b], into.classes[v]]
            count, total = count - 1, total - through_b
        total += count * link
        three, paths = three + total, paths + count
        if relay_weights is not None:
            if back >= 0:
                weight_through_b = out.weights[out.offsets[a] + own] + out.weights[back]
            high3, low3 = add_wide(high3, low3, relay_weights.highs[slot], relay_weights.lows[slot])
            high3, low3 = add_product(high3, low3, -through_b, weight_through_b)
            high3, low3 = add_product(
                high3, low3, link, relay_weights.weights[slot] - weight_through_b
            )
            high3, low3 = add_product(high3, low3, total, last_weights[arc])
    quanta = unweighted = terms.length2_factor * two + terms.length3_factor * three
    if relay_weights is not None:
        quanta = weighted_quanta(csr, terms, a, b, (high2, low2, high3, low3), unweighted)
    ends = terms.ends[out.classes[a], into.classes[b]]
    return finish(terms, quanta, unweighted, ends), paths > 0


@compiled
def weighted_quanta(
    csr: Csr, terms: Terms, a: int, b: int, products: tuple[int, int, int, int], unweighted: float
) -> float:
    """Returns the sum over the paths from a to b, each times its mean weight, in quanta.

    `products` are the halves of the sums of terms times weights, for two links and for three.
    """
    high2, low2, high3, low3 = products
    quanta = terms.length2_factor * (wide_value(high2, low2) / (2 * csr.weight_unit))
    quanta += terms.length3_factor * (wide_value(high3, low3) / (3 * csr.weight_unit))
    is_light = abs(quanta) < abs(unweighted) * (LIGHT_QUANTA / csr.weight_unit)
    return light_sum(csr, terms, a, b) if is_light and len(csr.out.exact_weights) else quanta


@compiled
def add_wide(high: int, low: int, other_high: int, other_low: int) -> tuple[int, int]:
    """Returns the high and low halves of the sum of two 128-bit integers."""
    return add_product(high + other_high + (other_low < 0), low, other_low, 1)
