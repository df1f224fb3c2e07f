"""Sums up the events of each link and of each node, and gives them to the ranker as features.

Ages count back from the graph's latest event, in the unit of its times. A *decayed count* is a
number of events in which each one's part is halved with every half-life of its age.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._graph.csr import Csr
from pe_spark._graph.ids import UNKNOWN
from pe_spark._graph.links import Links, packed, unpacked
from pe_spark._graph.weighing import decay_factors
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import distinct, ranks_within
from pe_spark._tasks.space import piece_of

HALF_LIVES = {"long": 32.0, "medium": 4.0, "short": 1 / 2, "instant": 1 / 16}
"""The half-lives of the decayed counts, in time scales. Each is an eighth of the one before."""
NEVER = 1e30
"""The age of an event that did not happen, and the rank of a node that is no partner."""

Columns = dict[str, Floats]


class History(NamedTuple):
    """What the events of one graph add up to."""

    links: Links
    by_link: Columns
    """Shape (links,) each, in the order of `links.keys`."""
    leaving: Columns
    """Shape (nodes + 1,) each, by number, over the links that a node starts. The last entry is for
    an unknown node."""
    arriving: Columns
    """The same over the links that it ends. Unless the graph is directed, both cover all links."""

    @property
    def has_times(self) -> bool:
        """Whether there are ages and decayed counts, and not only counts and weights."""
        return "age" in self.by_link


def build_history(links: Held[Links], time_scale: float | None) -> Held[History]:
    """Returns the history of links that keep their events. Without `time_scale` it has no times."""
    size, rows, latest = links.ask(lambda held: _describe(held, time_scale is not None))
    tasks = links.task_count(rows)

    def sum_up(held: Links, task: int, _: Block) -> Block:
        columns = _of_links(held, piece_of(size, task, tasks), latest, time_scale)
        return {name: np.minimum(own, NEVER).astype(np.float32) for name, own in columns.items()}

    def history_of(own: Links, by_link: Block) -> History:
        size, ends = own.ids.nodes + 1, unpacked(own.keys)
        if not own.kind.directed:
            both = _of_nodes(size, by_link, *ends)
            return History(own, by_link, both, both)
        return History(own, by_link, *(_of_nodes(size, by_link, end) for end in ends))

    return links.derive(history_of, links.assemble(sum_up, tasks))


def for_visitor(history: History, counts: Ints, weights: Floats) -> History:
    """Returns the history in which the unknown node has links of so many events, all just now."""
    by_link: Columns = {
        name: counts.astype(float) if name.startswith("events") else weights * (name == "weight")
        for name in history.by_link
    }
    own = _of_nodes(1, by_link, np.zeros(len(counts), int))
    leaving = {name: np.append(it[:-1], own[name]) for name, it in history.leaving.items()}
    return history._replace(leaving=leaving)


def _describe(links: Links, has_times: bool) -> tuple[int, int, float]:
    """Returns the numbers of links and of events, and the time of the latest event or 0."""
    assert links.events is not None
    latest = links.events.latest() if has_times else 0.0
    return len(links.keys), int(links.events.counts.sum()), latest


def _of_links(links: Links, piece: slice, latest: float, time_scale: float | None) -> Columns:
    """Returns `History.by_link` for a slice of the links."""
    assert links.events is not None
    events = links.events.of(piece)
    columns = {"events": events.counts.astype(float)}
    if links.weights is not None:
        columns["weight"] = links.weights[piece]
    if time_scale is None:
        return columns
    assert events.times is not None
    columns["age"] = latest - events.last_times()
    columns["first_age"] = latest - events.times[events.starts]
    columns["gap"] = events.last_times() - events.last_times(back=1)
    owners = np.repeat(np.arange(len(events.counts)), events.counts)
    factors = decay_factors(events.times[events.rows()], latest, HALF_LIVES["long"] * time_scale)
    for name in HALF_LIVES:
        columns[f"events_{name}"] = np.bincount(owners, factors, len(events.counts))
        factors[factors < 1e-30] = 0  # spares the slow arithmetic of subnormal numbers
        factors = np.square(np.square(np.square(factors)))  # an eighth of the half-life
    return columns


def _of_nodes(size: int, by_link: Columns, *owners: Ints) -> Columns:
    """Returns the links' columns summed up by node. `owners` has one end of each, or both."""

    def total(values: Array) -> Floats:
        return np.asarray(sum(np.bincount(own, values, size) for own in owners), float)

    columns = {
        name: total(values)
        for name, values in by_link.items()
        if name.startswith(("events", "weight"))
    }
    repeats = total(by_link["events"] - 1)
    columns["return_rate"] = repeats / columns["events"].clip(min=1)
    columns["kept_share"] = total(by_link["events"] > 1) / (columns["events"] - repeats).clip(min=1)
    if "age" in by_link:
        columns["age"] = np.full(size, NEVER, np.float32)
        columns["first_age"] = np.zeros(size, np.float32)
        for own in owners:
            np.minimum.at(columns["age"], own, by_link["age"])
            np.maximum.at(columns["first_age"], own, by_link["first_age"])
        columns["trend"] = _share(columns["events_short"], columns["events_medium"])
        columns["long_trend"] = _share(columns["events_medium"], columns["events_long"])
        # Each link counts once, so that one devoted partner does not make a node popular.
        columns["partners_medium"] = total(np.minimum(by_link["events_medium"], 1))
        columns["partners_short"] = total(np.minimum(by_link["events_short"], 1))
    return {name: values.astype(np.float32) for name, values in columns.items()}


def end_features(history: History, a: Ints, b: Ints) -> Columns:
    """Returns the histories of the two ends and, on a directed graph, that of the reverse pair."""
    features = {f"source_{name}": values[a] for name, values in history.leaving.items()}
    features |= {f"target_{name}": values[b] for name, values in history.arriving.items()}
    if history.links.kind.directed:
        for name in ("events", "age", "events_medium") if history.has_times else ("events",):
            features[f"source_incoming_{name}"] = history.arriving[name][a]
            features[f"target_outgoing_{name}"] = history.leaving[name][b]
        reverse = _at_links(history, history.links.positions_of(b, a))
        features |= {f"reverse_{name}": values for name, values in reverse.items()}
        if history.has_times:
            features["reverse_lag"] = reverse["age"] - history.arriving["age"][a]
    return features


def pair_features(history: History, csr: Csr, places: Ints, a: Ints, b: Ints) -> Columns:
    """Returns the history of each pair itself, and how it compares with the source's other pairs.

    `csr` is a graph of the history's links, and `places` gives each number's place in it.
    """
    own = _at_links(history, history.links.positions_of(a, b))
    features = {f"pair_{name}": values for name, values in own.items()}
    for name in own:
        if name.startswith(("events", "weight")):
            features[f"pair_{name}_share"] = _share(own[name], history.leaving[name][a])
    features["pair_share_of_target"] = _share(own["events"], history.arriving["events"][b])
    if history.has_times:
        features["pair_lag"] = own["age"] - history.leaving["age"][a]
        features["pair_lag_at_target"] = own["age"] - history.arriving["age"][b]
    keys, ranks = partner_ranks(history, csr, places[distinct(a[a != UNKNOWN])])
    # A last entry serves the pairs that are no partners.
    rows = keys.searchsorted(packed(a, b))
    rows[own["events"] == 0] = len(keys)
    for name, values in ranks.items():
        features[f"pair_rank_by_{name}"] = np.append(values + 1, NEVER)[rows]
    return features


def partner_ranks(history: History, csr: Csr, sources: Ints) -> tuple[Ints, dict[str, Ints]]:
    """Returns the ascending keys of the sources with their partners, and the partners' ranks.

    `sources` are places, and the keys pack numbers. The ranks count from 0 within each source, by
    "count" or weight and, if there are times, by "age". Partners that tie share the best rank.
    """
    keys = np.sort(packed(*(csr.numbers[end] for end in csr.out.of_nodes(sources))))
    a, b = unpacked(keys)
    links, by_link = history.links.positions_of(a, b), history.by_link
    orders = {"count": -by_link.get("weight", by_link["events"])[links]}
    if history.has_times:
        orders["age"] = by_link["age"][links]
    return keys, {
        name: ranks_within(a, values, shares_ties=True) for name, values in orders.items()
    }


def _at_links(history: History, links: Ints) -> Columns:
    """Returns the columns at these positions among the links. `UNKNOWN` has had no event."""
    return {
        name: np.where(
            links == UNKNOWN, np.float32(NEVER if name.endswith(("age", "gap")) else 0), own[links]
        )
        for name, own in history.by_link.items()
    }


def _share(part: Floats, whole: Floats) -> Floats:
    return np.asarray(part / np.maximum(whole, np.float32(1e-30)))
