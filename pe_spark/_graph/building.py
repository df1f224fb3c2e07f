"""Builds numbered links from rows of ids. The result is the same for any number of tasks.

The rows are read twice. The first pass finds and sorts their ids (`id_sorting.py`). The second
packs each row's two node numbers into a key, and sends it to the task for its range of keys. That
task sorts the range and merges repeated links.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Ints
from pe_spark._base.errors import InputError
from pe_spark._base.limits import check_memory
from pe_spark._base.machine import memory_bytes
from pe_spark._graph import id_sorting
from pe_spark._graph.events import Events
from pe_spark._graph.ids import UNKNOWN, Ids
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links, infinite_weight, link_keys
from pe_spark._graph.numbering import MOST_NODES, Numbering
from pe_spark._graph.weighing import link_weights
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held, LocalRows, RowSource
from pe_spark._tasks.sorting import (
    SAMPLED_PER_TASK,
    cut_at,
    firsts,
    sort_runs,
    sorted_by_keys,
    splitters_of,
)

BYTES_PER_ROW = 32
"""The most that building the links and the kernel's arrays takes on one host, for each row."""
BYTES_PER_NODE = 100
"""The memory that they take for each node. Unlike the links, this cannot move to disk."""

_FEW_ROWS = 10_000
"""So few are sorted in less time than it takes to deal them out to tasks."""
_MEASURES = {"time": "times", "weight": "weights"}
"""The optional columns of a row, each with the name of its array in a block."""


class Cleaning(NamedTuple):
    """Which rows are left out. A graph has no loops or repeats, but a list of pairs may."""

    keeps_loops: bool = False
    keeps_repeats: bool = False
    keeps_events: bool = False
    """Whether repeats, though merged into one link, are remembered in `Links.events`."""


_AS_A_GRAPH = Cleaning()


def build_ids(rows: RowSource) -> Held[Ids]:
    """Returns the distinct ids in the column `id`, sorted."""
    sides, types = [["id"]], rows.types
    if isinstance(rows.batches, LocalRows) and rows.row_count < _FEW_ROWS:
        ids = pa.chunked_array([batch["id"] for batch in rows.batches.batches()], types[0])
        return rows.start.derive(lambda _: Ids((ids.unique().sort(),)))
    runs = id_sorting.distinct_ids(rows, sides, keeps_loops=True, stride=rows.row_count + 1)
    rows.batches.release()
    merged = id_sorting.merged_runs(runs, rows, sides, None)
    runs.release()
    return merged.derive(lambda block: id_sorting.ids_in(block, types))


def build_links(
    rows: RowSource, kind: Kind, cleaning: Cleaning = _AS_A_GRAPH, save_as: str | None = None
) -> Held[Links]:
    """Returns the links of rows with the columns `src`, `dst` and perhaps `time` and `weight`.

    The order of the rows does not matter. With `save_as`, a run that can be resumed saves the
    result under that name, or restores it. Raises `InputError` if the graph is too large, if a
    summed weight is infinite, or if the input changed while it was read.
    """
    start, row_count, space = rows.start, rows.row_count, rows.start.space
    types = rows.types[: 2 if kind.two_sided else 1]
    if not row_count:
        return start.derive(lambda _: Links(kind, _no_ids(types), np.zeros(0, np.int64)))
    ids_name = save_as and f"{save_as}-node-ids"
    ids, keys = start.restore(ids_name), start.restore(save_as)
    if ids is None or keys is None:
        ids, keys = _build(rows, kind, cleaning, ids_name, save_as)

    def links_of(id_block: Block, block: Block) -> Links:
        if block["rows"].sum() != row_count:
            raise _changed_input(f"had {row_count:,} rows, and has {block['rows'].sum():,} now")
        weights = block.get("weights")
        if weights is not None and not np.isfinite(weights.max(initial=0)):
            raise infinite_weight(kind.weight_power or 0)
        events = None
        if cleaning.keeps_events:
            by_row = block.get("event_times"), block.get("event_weights")
            events = Events.of_counts(block["counts"], *by_row)
        return Links(
            kind,
            id_sorting.ids_in(id_block, types),
            block["keys"],
            block.get("times"),
            weights,
            loops=int(block["loops"].sum()),
            space=space,
            columns_overlap=kind.two_sided or bool(id_block["overlap"].any()),
            events=events,
        )

    return ids.derive(links_of, keys)


def _no_ids(types: tuple[pa.DataType, ...]) -> Ids:
    return Ids(tuple(pa.array([], kind) for kind in types))


def _build(
    rows: RowSource, kind: Kind, cleaning: Cleaning, ids_name: str | None, keys_name: str | None
) -> tuple[Held[Block], Held[Block]]:
    """Returns the block of sorted ids, and the block of sorted keys with their times and weights.

    `ids_name` and `keys_name` are the names to save them under, if any.
    """
    start, types, space, row_count = rows.start, rows.types, rows.start.space, rows.row_count
    sides = [["src"], ["dst"]] if kind.two_sided else [["src", "dst"]]
    cleaning = cleaning._replace(keeps_loops=cleaning.keeps_loops or kind.two_sided)
    tasks = start.task_count(row_count)

    stride = max(row_count // (tasks * SAMPLED_PER_TASK), 1) if tasks > 1 else row_count + 1
    runs = id_sorting.distinct_ids(rows, sides, cleaning.keeps_loops, stride)
    ids = id_sorting.merged_runs(runs, rows, sides, ids_name)

    def checked_lookup(block: Block) -> list[Numbering]:
        space.expect(row_count * BYTES_PER_ROW)
        return _lookup_of(id_sorting.ids_in(block, types[: len(sides)]))

    lookup = ids.derive(checked_lookup)

    def choose_splitters(held: tuple[list[Numbering], Block]) -> Ints:
        numberings, sampled = held
        sample = id_sorting.sample_in(sampled, types)
        return splitters_of(_keys_of(numberings, kind, sample), tasks)

    splitters = lookup.beside(runs).ask(choose_splitters)
    runs.release()
    ranges = lookup.shuffle(partial(_cut_rows, kind, cleaning, splitters), rows.batches, tasks)
    rows.batches.release()
    keys = start.assemble(partial(_merge_range, kind, cleaning), ranges, keys_name)
    ranges.release()
    lookup.release()
    return ids, keys


def _lookup_of(ids: Ids) -> list[Numbering]:
    """Returns for each side a hash table from an id to its position among that side's ids.

    Raises `InputError` if there are too many nodes to number, or to fit in memory.
    """
    if ids.nodes > MOST_NODES:
        raise InputError(f"The graph has more than the limit of {MOST_NODES:,} nodes.")
    check_memory(ids.nodes * BYTES_PER_NODE, memory_bytes())
    return [Numbering.of(side) for side in ids.sides]


def _keys_of(lookup: list[Numbering], kind: Kind, batch: pa.RecordBatch) -> Ints:
    """Returns each row's link key. Raises `InputError` for an id that the first pass missed."""
    starts, ends = lookup[0].find(batch["src"]), lookup[-1].find(batch["dst"])
    if min(starts.min(initial=0), ends.min(initial=0)) == UNKNOWN:
        raise _changed_input("has ids that it did not have at first")
    if kind.two_sided:
        ends += len(lookup[0])
    return link_keys(kind, starts, ends)


def _cut_rows(
    kind: Kind,
    cleaning: Cleaning,
    splitters: Ints,
    lookup: list[Numbering],
    _: int,
    rows: pa.RecordBatch,
) -> list[Block]:
    """Returns a block of the rows' keys, times and weights for each range of keys.

    The first block also counts the rows that were read, and those that were dropped as loops. If
    weights decay, every block has the latest time of all these rows.
    """
    links = rows if cleaning.keeps_loops else id_sorting.without_loops(rows)
    loops = len(rows) - len(links)
    block: Block = {"keys": _keys_of(lookup, kind, links)}
    for column, name in _MEASURES.items():
        if column in links.schema.names:
            block[name] = links[column].to_numpy()
    blocks = cut_at(block, splitters)
    if kind.half_life is not None:
        latest = np.array([block["times"].max(initial=-np.inf)])
        blocks = [own | {"latest": latest} for own in blocks]
    blocks[0] |= {"rows": np.array([len(rows)]), "loops": np.array([loops])}
    return blocks


def _merge_range(kind: Kind, cleaning: Cleaning, _: None, __: int, block: Block) -> Block:
    """Returns one range's links, sorted, with the totals of its counts of rows and loops.

    Unless repeats are kept, a link gets the earliest time of its rows, and their `link_weights`.
    """
    totals = {name: np.array([np.sum(block.pop(name, 0))]) for name in ("rows", "loops")}
    latest = float(np.max(block.pop("latest", -np.inf)))
    rows = sorted_by_keys(block)
    if cleaning.keeps_repeats:
        return rows | totals
    is_first = firsts(rows["keys"])
    links = {"keys": rows["keys"][is_first]} | totals
    if len(rows) == 1 and not cleaning.keeps_events:
        return links
    times, weights, starts = rows.get("times"), rows.get("weights"), np.flatnonzero(is_first)
    counts = np.diff(starts, append=len(is_first)).astype(np.int32)
    if times is not None:
        links["times"] = np.minimum.reduceat(times, starts)
    if kind.weighted:
        links["weights"] = link_weights(kind, counts, weights, times, latest)
    if cleaning.keeps_events:
        links["counts"] = counts
        if times is not None:
            sort_runs(times, counts, beside=weights)
            links |= {f"event_{name}": rows[name] for name in _MEASURES.values() if name in rows}
    return links


def _changed_input(how: str) -> InputError:
    return InputError(f"The input changed while it was read: it {how}. Run again when it is whole.")
