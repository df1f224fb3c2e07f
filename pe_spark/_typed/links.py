"""Builds the rows of links with types into sorted keys, alike for any order of rows."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Array, Flags, Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._graph.fingerprints import fingerprints, text_hashes
from pe_spark._graph.ids import UNKNOWN, Ids
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import packed
from pe_spark._graph.numbering import GOLDEN_RATIO, Numbering
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held, RowSource
from pe_spark._tasks.sorting import cut_at, firsts, sorted_by_keys


class Packing(NamedTuple):
    """Packs an arc into one key, which sorts by its source, its relation and then its target.

    A key divided by `nodes` is the key of the arc's question.
    """

    nodes: int
    relations: int
    """Two for each type, and two more that stand for any type in a list of pairs."""
    flip: int
    """`relation ^ flip` is the way back. It is 0 without directions, where relations are even."""

    @classmethod
    def of(cls, nodes: int, types: int, kind: Kind) -> "Packing":
        """Returns the packing for a graph of this size. Raises `InputError` if keys overflow."""
        if nodes * nodes * (2 * types + 2) >= 2**63:
            raise InputError(
                f"{nodes:,} nodes are too many for {types:,} types: the types times the square "
                "of the nodes must be below 4e18. Leave out rare types with --keep."
            )
        return cls(nodes, 2 * types + 2, int(not kind.has_unordered_pairs))

    def keys(self, sources: Ints, relations: Ints, targets: Ints) -> Ints:
        """Returns the key of each arc."""
        questions = sources.astype(np.int64) * self.relations + relations
        return np.asarray(questions * self.nodes + targets)

    def parts(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        """Returns the sources, the relations and the targets of these keys."""
        questions, targets = np.divmod(keys, self.nodes)
        sources, relations = np.divmod(questions, self.relations)
        return sources, relations, targets

    def both_ways(self, keys: Ints) -> Ints:
        """Returns the keys, and then those of the same arcs backwards."""
        sources, relations, targets = self.parts(keys)
        return np.append(keys, self.keys(targets, relations ^ self.flip, sources))


class TypedLinks(NamedTuple):
    """The rows of a graph with types. A link that has several rows stands once for each."""

    kind: Kind
    ids: Ids
    types: tuple[str, ...]
    """Their names, by number."""
    keys: Ints
    """Shape (rows,), ascending, with even relations. Without directions, the source is smaller."""
    times: Floats | None

    @property
    def packing(self) -> Packing:
        """How the keys are packed."""
        return Packing.of(self.ids.nodes, len(self.types), self.kind)

    def link_count(self) -> int:
        """Returns the number of distinct links."""
        return int(np.count_nonzero(firsts(self.keys)))

    def only(self, kept: Flags) -> "TypedLinks":
        """Returns the rows that are flagged. All nodes and types remain."""
        times = None if self.times is None else self.times[kept]
        return self._replace(keys=self.keys[kept], times=times)

    def hashes(self, keys: Ints) -> Array:
        """Returns a hash of each link's ids and type, which is the same in any graph."""
        a, relations, b = self.packing.parts(keys)
        hashes = fingerprints(self.ids, packed(a, b)).view(np.uint64)
        if self.kind.has_unordered_pairs:
            hashes += fingerprints(self.ids, packed(b, a)).view(np.uint64)
        of_types = text_hashes(pa.array([*map(str.casefold, self.types)]), 0).view(np.uint64)
        return np.asarray(hashes * GOLDEN_RATIO + of_types[relations // 2])


def type_names(spellings: Counter[str]) -> tuple[str, ...]:
    """Returns the types in order. Letter case makes no other type, and the commonest is shown."""
    by_count = sorted(spellings, key=lambda spelling: (spellings[spelling], spelling))
    commonest = {spelling.casefold(): spelling for spelling in by_count}
    return tuple(commonest[folded] for folded in sorted(commonest))


def type_numbers(types: tuple[str, ...], names: tuple[str, ...]) -> Ints:
    """Returns the number among `types` of each name, in any letter case, or `UNKNOWN`."""
    numbers = {name.casefold(): number for number, name in enumerate(types)}
    return np.array([numbers.get(name.casefold(), UNKNOWN) for name in names], np.int64)


def build_typed_links(
    rows: RowSource,
    ids: Held[Ids],
    kind: Kind,
    types: tuple[str, ...],
    numbers: Mapping[str, int],
    keeps_loops: bool = False,
) -> Held[TypedLinks]:
    """Returns the rows whose ends are among `ids`, which were built from the same rows.

    `numbers` has the type for each spelling. Rows without types get type 0, and those of a list of
    nodes have their `id` at both ends.
    """
    if not rows.row_count:
        return ids.derive(lambda own: TypedLinks(kind, own, types, np.zeros(0, np.int64), None))
    nodes, sources = ids.ask(lambda held: (held.nodes, len(held.sides[0])))
    packing, tasks = Packing.of(nodes, len(types), kind), ids.task_count(rows.row_count)
    splitters = np.arange(1, tasks) * sources // tasks * packing.relations * nodes
    lookup = ids.derive(lambda held: [Numbering.of(side) for side in held.sides])
    cut = partial(_cut_rows, packing, numbers, keeps_loops, splitters)
    ranges = lookup.shuffle(cut, rows.batches, tasks)
    rows.batches.release()
    joined = rows.start.assemble(lambda _, __, block: sorted_by_keys(block), ranges)
    ranges.release()
    lookup.release()
    return ids.derive(
        lambda own, block: TypedLinks(kind, own, types, block["keys"], block.get("times")), joined
    )


def _cut_rows(
    packing: Packing,
    numbers: Mapping[str, int],
    keeps_loops: bool,
    splitters: Ints,
    lookup: list[Numbering],
    _: int,
    rows: pa.RecordBatch,
) -> list[Block]:
    """Returns a block of the rows' keys and any times for each range of keys."""
    columns = rows.schema.names
    a, b = (
        side.find(rows[end if end in columns else "id"])
        for side, end in ((lookup[0], "src"), (lookup[-1], "dst"))
    )
    is_kept = np.minimum(a, b) != UNKNOWN
    b += len(lookup[0]) * (len(lookup) - 1)
    is_kept &= (a != b) | keeps_loops
    if not packing.flip:
        a, b = np.minimum(a, b), np.maximum(a, b)
    types = np.zeros(len(rows), np.int64)
    if "type" in columns:
        coded = pc.dictionary_encode(rows["type"])
        types = np.array([numbers[it] for it in coded.dictionary.to_pylist()])[coded.indices]
    block: Block = {"keys": packing.keys(a, 2 * types, b)[is_kept]}
    if "time" in columns:
        block["times"] = rows["time"].to_numpy()[is_kept]
    return cut_at(block, splitters)
