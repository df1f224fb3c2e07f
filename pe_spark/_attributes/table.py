"""Builds a table of unit vectors from rows of attributes, in tasks.

Its features weigh as in TF-IDF: a row's amount of a feature times ln((1 + N) / (1 + n)) + 1, where
n of the N rows have the feature. All features together count as much as each dense vector does.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from pe_spark._attributes.kinds import check_choices, check_shape, layout_of, with_own_separators
from pe_spark._attributes.tokens import Columns, checked_numbers, tokens_of, vectors_of
from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._graph.attributes import LONG, Attribute, AttributeTable, Layout
from pe_spark._graph.building import build_ids
from pe_spark._graph.fingerprints import text_hashes
from pe_spark._graph.ids import LEFT, Ids
from pe_spark._graph.links import inverse, packed, unpacked
from pe_spark._graph.numbering import Numbering
from pe_spark._graph.vectors import Vectors, normalise
from pe_spark._graph.weighing import sums_of_runs
from pe_spark._read.attribute_columns import CATEGORY, NUMBER, TAGS, VECTOR, Choices
from pe_spark._read.facts import Facts
from pe_spark._tasks.blocks import Block, concatenated
from pe_spark._tasks.held import Held, RowSource
from pe_spark._tasks.sorting import firsts, sort_in_tasks, sorted_by_keys
from pe_spark._tasks.space import piece_of

log = logger(__name__)

_SAMPLED_ROWS = 5000
_ROWS_AT_ONCE = 1 << 15
_BYTES_PER_TOKEN = 8
"""About how much of a row's size makes one feature, for choosing the number of tasks."""
_GROUP_BITS = 12
"""A feature's key is a hash of its name, with the number of its attribute in this many low bits."""


def build_table(
    rows: RowSource, facts: Facts, choices: Choices, layout: Layout | None
) -> Held[AttributeTable]:
    """Returns the table, read as a model's `layout` says or else as its rows suggest, and logs how.

    Raises `InputError` for a node whose rows disagree, a bad value, or a table without values.
    """
    source = facts.source
    if not rows.row_count:
        raise InputError(f"{source} has no rows of attributes.")
    if not facts.attributes.names and layout is None:
        return build_ids(rows).derive(_of_ids_alone)
    sample = _sample_of(rows, facts)
    if layout is None:
        layout = sample.ask(lambda table: layout_of(table, choices, source))
    else:
        check_shape(layout, facts.attributes, source)
        check_choices(layout, choices, source)
        layout = sample.ask(partial(with_own_separators, layout))
    sample.release()
    unused = [
        repr(n) for n in facts.attributes.names if not any(n in own.columns for own in layout)
    ]
    remark = f" It leaves out {', '.join(unused)}." if unused else ""
    log.info(f"{source}: read {', '.join(map(str, layout))}.{remark}")

    ids = build_ids(rows)
    size = ids.ask(lambda held: held.nodes)
    tasks = ids.task_count(rows.row_count * max(facts.id_bytes // _BYTES_PER_TOKEN, 1))
    lookup = ids.derive(lambda held: Numbering.of(held.of(LEFT)))
    bounds = [size * task // tasks for task in range(tasks + 1)]
    ranges = lookup.shuffle(partial(_encode, layout, facts, bounds), rows.batches, tasks)
    rows.batches.release()
    counted = ids.assemble(partial(_merge_range, layout, source, bounds), ranges)
    ranges.release()
    lookup.release()
    vectors = _weighed(counted, tasks)
    if not vectors.ask(lambda held: held.is_present().any()):
        raise InputError(f"{source} has no attribute: all its values are missing.")
    return ids.derive(lambda own, made: AttributeTable(own.of(LEFT), made, layout), vectors)


def build_groups(
    rows: RowSource, facts: Facts, choices: Choices, name: str
) -> Held[AttributeTable]:
    """Returns a table of one column, as a category. Raises `InputError` if a node has several."""
    several = InputError(
        f"{facts.source} gives a node several values of {name!r}, and --per takes one. If a cell "
        f"is one value, give {name}:category among the attributes' columns."
    )
    layout = _sample_of(rows, facts).ask(lambda table: layout_of(table, choices, facts.source))
    is_list = any(own.kind in (TAGS, VECTOR) and own.columns == (name,) for own in layout)
    if is_list or pa.types.is_nested(facts.attributes.field(name).type):
        raise several
    table = build_table(rows, facts, (), (Attribute(name, CATEGORY, (name,), folds_case=True),))
    if table.ask(lambda held: np.diff(held.vectors.offsets).max()) > 1:
        raise several
    return table


def _of_ids_alone(ids: Ids) -> AttributeTable:
    none = np.zeros(0, np.int64)
    offsets, dense = np.zeros(ids.nodes + 1, np.int64), np.zeros((ids.nodes, 0), np.float32)
    return AttributeTable(ids.of(LEFT), Vectors(offsets, none, np.zeros(0), dense, none, none), ())


def _sample_of(rows: RowSource, facts: Facts) -> Held[pa.Table]:
    """Returns the attributes of some rows, which are chosen by a hash of their ids."""
    one_in = max(rows.row_count // _SAMPLED_ROWS, 1)

    def pack(_: None, __: int, batch: pa.RecordBatch) -> list[Block]:
        sample = batch.drop_columns("id").filter(text_hashes(batch["id"], 0) % one_in == 0)
        data = np.frombuffer(sample.serialize(), np.uint8)
        return [{"data": data, "sizes": np.array([len(data)])}]

    def unpack(block: Block) -> pa.Table:
        parts = np.split(block["data"], np.cumsum(block["sizes"])[:-1])
        buffers = (pa.py_buffer(part.tobytes()) for part in parts)
        return pa.Table.from_batches(
            [pa.ipc.read_record_batch(b, facts.attributes) for b in buffers]
        )

    blocks = rows.start.shuffle(pack, rows.batches, 1)
    return rows.start.assemble(lambda _, __, block: block, blocks).derive(unpack)


def feature_keys(names: pa.Array, attribute: int) -> Ints:
    """Returns the key of each feature of the attribute of this number."""
    return np.asarray(text_hashes(names, attribute) << _GROUP_BITS | attribute % 2**_GROUP_BITS)


def _slices(facts: Facts, batch: pa.RecordBatch) -> Iterator[tuple[pa.Array, Columns]]:
    """Yields the ids and the columns of a few rows at a time, which bounds the temporary arrays."""
    for start in range(0, len(batch), _ROWS_AT_ONCE):
        ids, *columns = batch.slice(start, _ROWS_AT_ONCE).columns
        yield ids, dict(zip(facts.attributes.names, columns, strict=True))


def _encode(
    layout: Layout,
    facts: Facts,
    bounds: list[int],
    lookup: Numbering,
    _: int,
    batch: pa.RecordBatch,
) -> list[Block]:
    """Returns a block for each range of the table's rows, with the batch's features and vectors.

    "owners", "features" and "amounts" have an entry for each token, and "rows" one for each row of
    the batch. "dense" and "numbers" have the vectors and the numbers of those rows, row by row.
    """
    by_range: list[list[Block]] = [[] for _ in bounds[1:]]
    for ids, columns in _slices(facts, batch):
        rows, tokens, dense = lookup.find(ids), [_NO_TOKENS], [np.zeros((len(ids), 0), np.float32)]
        for number, attribute in enumerate(layout):
            if attribute.kind == VECTOR:
                dense.append(vectors_of(attribute, columns, ids, facts.source))
                normalise(np.zeros(len(ids) + 1, np.int64), np.zeros(0, np.float32), dense[-1])
                continue
            found = tokens_of(attribute, columns, facts.source)
            keys = feature_keys(found.names, number)
            tokens.append({"owners": rows[found.rows], "features": keys, "amounts": found.amounts})
        block, vectors = concatenated(tokens), np.hstack(dense)
        singles = [
            checked_numbers(it, columns[it.name], facts.source)
            for it in layout
            if it.kind == NUMBER
        ]
        numbers = np.column_stack([np.zeros((len(ids), 0)), *singles])
        order = np.argsort(block["owners"], kind="stable")
        cuts = block["owners"][order].searchsorted(bounds)
        for task, (first, stop) in enumerate(pairwise(bounds)):
            own, is_own = order[cuts[task] : cuts[task + 1]], (rows >= first) & (rows < stop)
            by_range[task].append(
                {name: values[own] for name, values in block.items()}
                | {"rows": rows[is_own], "dense": vectors[is_own].ravel()}
                | {"numbers": numbers[is_own].ravel()}
            )
    return [concatenated(blocks) for blocks in by_range]


_NO_TOKENS: Block = {
    "owners": np.zeros(0, np.int32),
    "features": np.zeros(0, np.int64),
    "amounts": np.zeros(0),
}


def _merge_range(
    layout: Layout, source: str, bounds: list[int], ids: Ids, task: int, block: Block
) -> Block:
    """Returns a range's rows in order: "sizes", "features", "amounts" and "dense"."""
    first, size = bounds[task], bounds[task + 1] - bounds[task]
    owned, dimensions = block["rows"] - first, sum(own.length for own in layout)
    dense = np.zeros((size, dimensions), np.float32)
    dense[owned] = block["dense"].reshape(len(owned), dimensions)
    merges_rows = len(owned) > size and layout[0].kind != LONG
    for values in (block["dense"], block["numbers"]) if merges_rows else ():
        by_row, any_row = _by_row(values, len(owned)), np.zeros(size, np.int64)
        any_row[owned] = np.arange(len(owned))
        others = by_row[any_row[owned]]
        for row in np.flatnonzero(((by_row != others) & ~np.isnan(by_row + others)).any(axis=1))[
            :1
        ]:
            raise InputError(
                f"{source} has several rows for {ids.value(int(block['rows'][row]))!r}, with "
                "different numbers. Give each node one row, or ignore such columns."
            )

    features, positions = np.unique(block["features"], return_inverse=True)
    keys = packed(block["owners"] - first, positions)
    tokens = sorted_by_keys({"keys": keys, "amounts": block["amounts"]})
    starts = np.flatnonzero(firsts(tokens["keys"]))
    amounts = sums_of_runs(tokens["amounts"], np.diff(starts, append=len(keys)))
    if merges_rows and len(starts):
        # A node has the features of all its rows, and those that every row repeats count once.
        row_counts = np.bincount(owned)[unpacked(tokens["keys"][starts])[0]]
        amounts = np.maximum(amounts / row_counts, np.maximum.reduceat(tokens["amounts"], starts))
    owners, positions = unpacked(tokens["keys"][starts][amounts != 0])
    return {
        "sizes": np.bincount(owners, minlength=size),
        "features": features[positions],
        "amounts": amounts[amounts != 0].clip(-1e30, 1e30).astype(np.float32),
        "dense": dense.ravel(),
    }


def _weighed(counted: Held[Block], tasks: int) -> Held[Vectors]:
    """Returns the unit vectors of the rows that `_merge_range` gave."""

    def count_rows(_: Block, block: Block) -> Block:
        features, counts = np.unique(block["keys"], return_counts=True)
        return {"features": features, "counts": counts}

    def numbered(rows: Block, vocabulary: Block) -> Block:
        by_rarity = np.argsort(vocabulary["counts"], kind="stable")
        rarity = np.log((1 + len(rows["sizes"])) / (1 + vocabulary["counts"])) + 1
        return rows | {
            "offsets": np.append(0, np.cumsum(rows["sizes"])),
            "vocabulary": vocabulary["features"],
            "numbers": inverse(by_rarity),
            "rarity": rarity.astype(np.float32),
            "keys": vocabulary["features"][by_rarity],
        }

    def weigh(held: Block, task: int, _: Block) -> Block:
        size = len(held["sizes"])
        rows = piece_of(size, task, tasks)
        offsets = held["offsets"][rows.start : rows.stop + 1]
        entries = slice(offsets[0], offsets[-1])
        positions = held["vocabulary"].searchsorted(held["features"][entries])
        owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        order = np.argsort(packed(owners, held["numbers"][positions]))
        values = (held["amounts"][entries] * held["rarity"][positions])[order]
        features, dense = held["numbers"][positions][order], _by_row(held["dense"], size)[rows]
        # The sparse part gets a length of 1 first, as each dense vector has.
        dense = dense.copy()
        normalise(offsets - offsets[0], values, dense[:, :0].copy())
        normalise(offsets - offsets[0], values, dense)
        return {"features": features, "values": values, "dense": dense.ravel()}

    def vectors_of_blocks(rows: Block, own: Block) -> Vectors:
        dense = _by_row(own["dense"], len(rows["sizes"]))
        groups = (rows["keys"] % 2**_GROUP_BITS).astype(np.int32)
        return Vectors(rows["offsets"], own["features"], own["values"], dense, groups, rows["keys"])

    tokens = counted.ask(lambda held: len(held["features"]))
    vocabulary = sort_in_tasks(
        counted, tokens, lambda held, piece: {"keys": held["features"][piece]}, count_rows
    )
    rows = counted.derive(numbered, vocabulary)
    return rows.derive(vectors_of_blocks, rows.assemble(weigh, tasks))


def _by_row(dense: Floats, rows: int) -> Floats:
    return dense.reshape(rows, len(dense) // rows)
