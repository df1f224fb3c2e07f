"""Builds the kernel's graph from sorted links, in tasks.

1. The links are sorted by their end. That groups each node's incoming links, as the sorted keys
   already group its outgoing ones, and so gives its degree.
2. Each host gives the nodes their places, as `csr.py` describes. This step sorts only the nodes,
   not the links.
3. Each task takes a range of places, and writes those nodes' neighbour lists.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Flags, Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._base.native import entry, prefetch
from pe_spark._graph.csr import HUBS, Arcs, Csr, ends_of
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.hashing import SPARKS_SEED, hash_word
from pe_spark._graph.kind import LIGHT_QUANTA, weight_unit
from pe_spark._graph.links import Links, inverse
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held, InProcess, value_here
from pe_spark._tasks.sorting import assemble_ranges, sampled_splitters, sorted_by_keys
from pe_spark._tasks.space import pieces

_MOST_WEIGHTED_DEGREE = 2**25
_AHEAD = 32
_NO_WEIGHTS = np.zeros(0)


class _Adjacency(NamedTuple):
    """Each node's links, by number: those that it starts, and those that it ends."""

    keys: Ints
    """Shape (links,). The ascending keys of `Links`."""
    out_offsets: Ints
    """Shape (nodes + 1,), by number. Where the links that a node starts begin in `keys`."""
    starts: Ints
    """Shape (links,). The number of each link's start, with the links sorted by their end."""
    in_offsets: Ints
    """Shape (nodes + 1,), by number. Where the links that a node ends begin in `starts`."""


class _Order(NamedTuple):
    """The place of each node. See `Csr` for `hubs`, `contenders` and `dead_ends`."""

    adjacency: _Adjacency
    numbers: Ints
    """Shape (nodes,), by place."""
    places: Ints
    """Shape (nodes,), by number."""
    hubs: int
    contenders: int
    dead_ends: int


def build_csr(
    links: Links, hubs: int = HUBS, targets: Flags | None = None, twins: int | None = None
) -> tuple[Csr, Degrees]:
    """Returns what `build_held_csr` does, for links that are in this process."""
    held = InProcess(links, space=links.space)
    return value_here(build_held_csr(held, hubs, held.derive(lambda _: targets), twins))


def build_held_csr(
    links: Held[Links],
    hubs: int = HUBS,
    targets: Held[Flags | None] | None = None,
    twins: int | None = None,
    save_as: str | None = None,
    groups_twins: bool = False,
) -> Held[tuple[Csr, Degrees]]:
    """Returns the kernel's graph and its distinct degrees.

    `hubs` is the most hubs that it may have. `targets` has shape (nodes,), by number, and flags the
    nodes that may be suggested; by default all may. `twins` is how many of each set of twins are
    contenders; by default, and in a weighted graph, all are. With `save_as`, a run that can be
    resumed saves the arrays under that name, or restores them. With `groups_twins`, twins get
    adjacent places.

    Raises `InputError` if a node of a weighted graph has too many links.
    """
    arrays = links.restore(save_as)
    if arrays is None:
        nodes, size, unit, has_light = links.ask(_describe)
        wants_hashes = (twins is not None or groups_twins) and not unit
        incoming = _incoming(links, nodes, size, unit, wants_hashes)
        order = links.derive(
            partial(_order_of, hubs=hubs, twins=twins if wants_hashes else None),
            incoming,
            targets or links.derive(lambda _: None),
        )
        tasks = links.task_count(2 * size)
        cuts = order.ask(partial(_even_ranges, tasks))
        lists_of_range = partial(_lists_of_range, cuts, unit, has_light)
        inputs = links.derive(lambda *values: values, incoming, order)
        arrays = inputs.assemble(lists_of_range, tasks, save_as)
        order.release()
        incoming.release()
    return arrays.derive(_csr_of)


def _describe(links: Links) -> tuple[int, int, float, bool]:
    """Returns the counts of nodes and links, the weight unit or 0, and if any weight is light."""
    weights = links.weights
    if not links.kind.weighted or weights is None:
        return *links.size, 0.0, False
    unit = weight_unit(float(weights.max()))
    parts = (weights[piece] for piece in pieces(len(weights)))
    return *links.size, unit, any(((it > 0) & (it * unit < LIGHT_QUANTA)).any() for it in parts)


def _incoming(
    links: Held[Links], nodes: int, size: int, unit: float, wants_hashes: bool
) -> Held[Block]:
    """Returns a block of the links sorted by their end, and of each node's counts.

    "starts" and "weights" have shape (links,), in that order, and hold each link's start and its
    weight. The rest have shape (nodes,), by number: "starting" and "ending" count the
    links that a node starts and ends, and "hashes" is a hash of its neighbours, or only of its
    incoming ones if the graph is directed. "weights" is empty if `unit` is 0, and "hashes" unless
    `wants_hashes`.
    """

    def reversed_links(held: Links, piece: slice) -> Block:
        keys = held.keys[piece]
        block = {"keys": keys << 32 | keys >> 32}
        return (
            block if held.weights is None or not unit else block | {"weights": held.weights[piece]}
        )

    # Ranges hold whole nodes, so that one task sees all the links of each.
    first_nodes = sampled_splitters(links, size, reversed_links) >> 32
    bounds = [0, *first_nodes.tolist(), nodes]

    def finish(held: Links, task: int, block: Block) -> Block:
        first, stop = bounds[task : task + 2]
        block = sorted_by_keys(block)
        own = held.keys[slice(*held.keys.searchsorted([first << 32, stop << 32]))]
        starting, ending = np.zeros((2, stop - first), np.int32)
        hashes = np.zeros(stop - first if wants_hashes else 0, np.uint64)
        _count_links(block["keys"], first, ending, hashes)
        _count_links(own, first, starting, hashes[:0] if held.kind.directed else hashes)
        return {
            "starts": block["keys"].astype(np.int32),
            "weights": block.get("weights", _NO_WEIGHTS),
            "starting": starting,
            "ending": ending,
            "hashes": hashes,
        }

    return assemble_ranges(links, size, reversed_links, first_nodes << 32, finish)


def _order_of(
    links: Links, incoming: Block, targets: Flags | None, hubs: int, twins: int | None
) -> _Order:
    """Returns the nodes' places, given the block of `_incoming`.

    `targets`, `hubs` and `twins` are as for `build_held_csr`. Hashes without `twins` group them.
    """
    starting, ending, is_directed = incoming["starting"], incoming["ending"], links.kind.directed
    adjacency = _Adjacency(links.keys, _offsets(starting), incoming["starts"], _offsets(ending))
    in_degrees = ending if is_directed else starting + ending
    if links.kind.weighted and max(in_degrees.max(), starting.max()) > _MOST_WEIGHTED_DEGREE:
        raise InputError(f"With weights, a node may have at most {_MOST_WEIGHTED_DEGREE:,} links.")

    contends = in_degrees > 0 if targets is None else (in_degrees > 0) & targets
    if twins is not None:
        contends[_surplus_twins(incoming["hashes"], contends, twins)] = False
    # Contenders come first, and each group goes by falling degree. NumPy sorts 16 bits quickest.
    occurring = np.flatnonzero(np.bincount(in_degrees))
    rank_of = np.zeros(occurring[-1] + 1, np.uint32 if len(occurring) >> 15 else np.uint16)
    rank_of[occurring[::-1]] = np.arange(len(occurring))
    sort_key = rank_of[in_degrees]
    sort_key[~contends] += len(occurring)
    if twins is None and len(incoming["hashes"]):
        numbers = np.lexsort((incoming["hashes"], sort_key)).astype(np.int32)
    else:
        numbers = np.argsort(sort_key, kind="stable").astype(np.int32)
    contenders = int(np.count_nonzero(contends))
    hubs = min(hubs, contenders)

    # Move the dead ends behind the other nodes that are not contenders.
    others = numbers[contenders:]
    is_hub, leads_on = np.zeros(len(numbers), bool), np.zeros(len(others), bool)
    is_hub[numbers[:hubs]] = True
    _flag_arcs_to_non_hubs(adjacency, is_directed, is_hub, others, leads_on)
    others[:] = np.concatenate([others[leads_on], others[~leads_on]])
    dead_ends = contenders + int(np.count_nonzero(leads_on))
    return _Order(adjacency, numbers, inverse(numbers), hubs, contenders, dead_ends)


def _surplus_twins(hashes: Array, contends: Flags, twins: int) -> Ints:
    """Returns the numbers of the contenders beyond the first `twins` of each set of twins.

    `hashes` and `contends` have shape (nodes,), by number. Nodes count as twins if the hashes of
    their neighbours are equal. A collision matters only with a set that has a surplus, so a false
    twin has a chance of about one in a million at a billion links.
    """
    ordered = np.sort(hashes[contends])
    crowded = ordered[twins:][ordered[twins:] == ordered[: max(len(ordered) - twins, 0)]]
    if not len(crowded):
        return np.zeros(0, np.int64)
    # A filter on the hashes' top 20 bits keeps most nodes out of the sort below.
    hints = np.zeros(1 << 20, bool)
    hints[crowded >> np.uint64(44)] = True
    members = np.flatnonzero(contends & hints[hashes >> np.uint64(44)])
    members = members[np.argsort(hashes[members], kind="stable")]
    own = hashes[members]
    return np.asarray(members[twins:][own[twins:] == own[: len(own) - twins]])


def _even_ranges(tasks: int, order: _Order) -> list[int]:
    """Returns the `tasks + 1` bounds of ranges of places that have about equally many arcs."""
    if tasks == 1:
        return [0, len(order.numbers)]
    degrees = np.diff(order.adjacency.out_offsets + order.adjacency.in_offsets)
    ends = np.cumsum(degrees[order.numbers])
    return [0, *ends.searchsorted(np.arange(1, tasks) * ends[-1] // tasks).tolist(), len(ends)]


def _lists_of_range(
    cuts: list[int],
    unit: float,
    has_light: bool,
    held: tuple[Links, Block, _Order],
    task: int,
    _: Block,
) -> Block:
    """Returns the neighbour lists and degrees of the places `cuts[task]` to `cuts[task + 1]`.

    Every task's block also repeats the counts and the weight unit of the whole graph.
    """
    links, incoming, order = held
    numbers, is_directed = order.numbers[cuts[task] : cuts[task + 1]], links.kind.directed
    out_degrees, in_degrees = incoming["starting"][numbers], incoming["ending"][numbers]
    if not is_directed:
        out_degrees = out_degrees + in_degrees

    def arcs(degrees: Ints, leaving: bool, arriving: bool) -> Block:
        """Returns the range's outgoing arcs, incoming arcs or both, as `_gather_arcs` keys them."""
        keys = np.empty(int(degrees.sum()), np.int64)
        origins = np.empty(len(keys) if unit else 0, np.int64)
        _gather_arcs(order.adjacency, order.places, numbers, leaving, arriving, keys, origins)
        if not unit or links.weights is None:
            return {"keys": keys}
        weights, is_leaving = np.empty(len(origins)), origins >= 0
        weights[is_leaving] = links.weights[origins[is_leaving]]
        weights[~is_leaving] = incoming["weights"][~origins[~is_leaving]]
        return {"keys": keys, "weights": weights}

    def weight_columns(way: str, weights: Floats) -> Block:
        quanta = np.rint(weights * unit).astype(np.int64)
        return {f"{way}_weights": quanta, f"{way}_exact": weights if has_light else _NO_WEIGHTS}

    out = sorted_by_keys(arcs(out_degrees, leaving=True, arriving=not is_directed))
    ends = out["keys"].astype(np.int32)
    hub_neighbours = np.bincount(out["keys"][ends < order.hubs] >> 32, minlength=len(numbers))
    block = {
        "numbers": numbers,
        "hub_neighbours": hub_neighbours.astype(np.int16),
        "out_degrees": out_degrees,
        "out_ends": ends,
        **weight_columns("out", out.get("weights", _NO_WEIGHTS)),
        "counts": np.array([order.hubs, order.contenders, order.dead_ends, len(links.keys)]),
        "weight_unit": np.array([unit]),
    }
    if is_directed:
        into = arcs(in_degrees, leaving=False, arriving=True)
        block["in_degrees"], block["in_ends"] = in_degrees, into["keys"].astype(np.int32)
        block |= weight_columns("in", into.get("weights", _NO_WEIGHTS))
    return block


def _csr_of(block: Block) -> tuple[Csr, Degrees]:
    """Returns the graph and its degrees, from the concatenated blocks of `_lists_of_range`."""
    is_directed = "in_ends" in block
    hubs, contenders, dead_ends, links = block["counts"][:4].tolist()
    sizes = [block[f"{way}_degrees"] for way in (("out", "in") if is_directed else ("out",))]
    occurring = np.concatenate([np.flatnonzero(np.bincount(own)) for own in sizes])
    degrees = Degrees.of(occurring, int(np.count_nonzero(sizes[0] | sizes[-1])), links)
    class_of = np.zeros(
        degrees.values[-1] + 1, np.uint32 if len(degrees.values) >> 15 else np.uint16
    )
    class_of[degrees.values] = np.arange(len(degrees.values))

    def arcs(way: str) -> Arcs:
        own = block[f"{way}_degrees"]
        ends, weights, exact = (block[f"{way}_{name}"] for name in ("ends", "weights", "exact"))
        return Arcs(_offsets(own), ends, weights, exact, class_of[own])

    out = arcs("out")
    csr = Csr(
        out=out,
        into=arcs("in") if is_directed else out,
        hub_neighbours=block["hub_neighbours"],
        numbers=block["numbers"],
        hubs=hubs,
        contenders=contenders,
        dead_ends=dead_ends,
        is_directed=is_directed,
        weight_unit=float(block["weight_unit"][0]),
    )
    return csr, degrees


def _offsets(sizes: Ints) -> Ints:
    """Returns where each list begins, given their sizes, and then where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


@entry
def _count_links(keys: Ints, first: int, counts: Ints, hashes: Array) -> int:
    """Adds 1 to `counts` for each key, at the key's high half minus `first`.

    Unless `hashes` is empty, it adds a hash of the key's low half at the same position there.
    """
    for key in keys:
        node, other = ends_of(key)
        counts[node - first] += 1
        if len(hashes):
            hashes[node - first] += hash_word(np.uint64(other), SPARKS_SEED)
    return 0


@entry
def _flag_arcs_to_non_hubs(
    adjacency: _Adjacency, is_directed: bool, is_hub: Flags, numbers: Ints, leads_on: Flags
) -> int:
    """Sets `leads_on` to whether each of `numbers` has an arc to a node that is not a hub.

    `is_hub` has shape (nodes,), by number.
    """
    keys, out_offsets, starts, in_offsets = adjacency
    for position, node in enumerate(numbers):
        link, stop = out_offsets[node], out_offsets[node + 1]
        while link < stop and is_hub[ends_of(keys[link])[1]]:
            link += 1
        if link == stop and not is_directed:
            link, stop = in_offsets[node], in_offsets[node + 1]
            while link < stop and is_hub[starts[link]]:
                link += 1
        leads_on[position] = link < stop
    return 0


@entry
def _gather_arcs(
    adjacency: _Adjacency,
    places: Ints,
    numbers: Ints,
    leaving: bool,
    arriving: bool,
    arcs: Ints,
    origins: Ints,
) -> int:
    """Fills `arcs` with a key for each link `leaving` or `arriving` at the nodes in `numbers`.

    A key's high half is the position of its node in `numbers`, and its low half is the place of the
    other end. Unless `origins` is empty, it gets where each arc came from: a position in
    `adjacency.keys` or, with its bits inverted, in `adjacency.starts`.
    """
    keys, out_offsets, starts, in_offsets = adjacency
    size, last = 0, len(numbers) - 1
    for index, node in enumerate(numbers):
        far, near = numbers[min(index + _AHEAD // 2, last)], numbers[min(index + _AHEAD // 4, last)]
        prefetch(out_offsets, far)
        prefetch(in_offsets, far)
        prefetch(keys, out_offsets[near])
        prefetch(starts, in_offsets[near])
        if leaving:
            for link in range(out_offsets[node], out_offsets[node + 1]):
                arcs[size] = index << 32 | ends_of(keys[link])[1]
                if len(origins):
                    origins[size] = link
                size += 1
        if arriving:
            for link in range(in_offsets[node], in_offsets[node + 1]):
                arcs[size] = index << 32 | starts[link]
                if len(origins):
                    origins[size] = ~link
                size += 1
    for arc in range(size):
        prefetch(places, int(ends_of(arcs[min(arc + _AHEAD, size - 1)])[1]))
        own, other = ends_of(arcs[arc])
        arcs[arc] = np.int64(own) << 32 | places[other]
    return 0
