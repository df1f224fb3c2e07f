"""Reads Python objects: pandas and Arrow tables, NetworkX graphs, SciPy matrices, and lists."""

import numbers
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.checks.ids import common_type, id_type
from pe_spark._read.columns import id_of_attributes
from pe_spark._read.formats.float_ids import as_integers, exact_below
from pe_spark._read.formats.matrix import of_scipy
from pe_spark._read.formats.network import (
    LinkTable,
    Network,
    no_times_error,
    refuse_as_node_list,
    to_arrow_or_text,
)
from pe_spark._read.formats.pandas_columns import (
    choose_columns,
    columns_and_levels,
    is_table,
)
from pe_spark._read.formats.typed import ChosenColumns, choose
from pe_spark._read.plan import InMemoryScan, ReadPlan, Trait
from pe_spark._read.wanted import ReadRequest


def plan_object(source: Any, wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for an object in memory. Raises InputError if its kind cannot be read.

    Kinds are recognised by their attributes, so that pandas, NetworkX and SciPy need not be
    imported.
    """
    if wanted.attributes is not None and not isinstance(source, pa.Table | pa.RecordBatch):
        return _of_attributes(source, wanted)
    if is_table(source, len(wanted.ends)):
        return _of_pandas(source, wanted)
    if isinstance(source, pa.Table | pa.RecordBatch):
        return _of_arrow(source, wanted)
    if hasattr(source, "adj") and hasattr(source, "edges"):
        return _of_graph(source, wanted)
    if hasattr(source, "tocoo"):
        name = "The matrix"
        refuse_as_node_list(name, wanted)
        return _of_links(of_scipy(source, "SciPy matrix", wanted, name).links(name), name, wanted)
    if not isinstance(source, Iterable) or isinstance(source, bytes | dict):
        raise InputError(f"A {type(source).__name__} cannot be read. Pass a DataFrame or a graph.")
    return _of_list(source, wanted)


def _of_pandas(frame: Any, wanted: ReadRequest) -> ReadPlan:
    form = "pandas DataFrame" if frame.ndim == 2 else "pandas Series"
    choice, values = choose_columns(frame, wanted, f"The {form}")
    columns = {
        role: (_ids if role in wanted.ends else to_arrow_or_text)(values[position])
        for role, position in choice.positions.items()
    }
    return _of_columns(columns, choice, form)


def _of_attributes(frame: Any, wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for attributes in pandas.

    The ids are in a column that is named like them, or else in the index. If the index is unnamed
    and merely counts the rows, they are in the first column, unless that holds floats.
    """
    if not hasattr(frame, "iloc"):
        raise InputError(f"Attributes are a path or a DataFrame, not a {type(frame).__name__}.")
    columns, levels = columns_and_levels(frame.to_frame() if frame.ndim == 1 else frame)
    if id_of_attributes([name for name, _ in columns], wanted) is None:
        counts_rows = not levels and type(frame.index).__name__ == "RangeIndex"
        if not (counts_rows or levels) and frame.index.dtype.kind in "iu" and len(columns) > 1:
            _refuse_if_ids(*columns[0])
        if not counts_rows or len(columns) < 2 or columns[0][1].dtype.kind == "f":
            columns = [*(levels or [("id", frame.index)]), *columns]
    choice = choose([name for name, _ in columns], wanted, "The pandas DataFrame")
    values = {
        role: (_ids if role in wanted.ends else _attribute)(columns[position][1])
        for role, position in choice.positions.items()
    }
    return _of_columns(values, choice, "pandas DataFrame")


def _refuse_if_ids(name: str, values: Any) -> None:
    """Raises `InputError` if a first column could be ids, beside an index that could be too."""
    may_be_ids = values.dtype.kind in "iu" or all(isinstance(own, str) for own in values[:1])
    if may_be_ids and values.astype(str).is_unique:
        raise InputError(
            f"The ids of the attributes could be in column {name!r}, or in the pandas index, which "
            f"has no name. Call set_index({name!r}) or rename_axis('id') to say which."
        )


def _attribute(values: Any) -> pa.Array:
    """Returns a column of attributes as an Arrow array. Mixed types become text."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        spelled = (value.tolist() if hasattr(value, "tolist") else value for value in values)
        return pa.array([None if value is None else str(value) for value in spelled], pa.string())


def _of_arrow(source: Any, wanted: ReadRequest) -> ReadPlan:
    choice = choose(source.schema.names, wanted, "The Arrow table")
    columns = {role: source.column(position) for role, position in choice.positions.items()}
    return _of_columns(columns, choice, "Arrow table")


def _of_columns(columns: dict[str, Any], choice: ChosenColumns, form: str) -> ReadPlan:
    """Returns the plan for the chosen columns of a table, which are given by role."""
    ends = {
        end: as_integers(columns[end], choice.roles[end], choice.source)
        for end in choice.wanted.ends
    }
    table = pa.table(columns | ends)
    return choice.plan(InMemoryScan([(choice.source, table)]), form, lambda end: [table[end].type])


def _of_graph(graph: Any, wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for a NetworkX graph. The node attribute "bipartite" gives the sides."""
    name = "The graph"
    refuse_as_node_list(name, wanted)
    network = Network("NetworkX graph", wanted)
    for node, side in graph.nodes(data="bipartite"):
        network.add_node(node, side=side)
    for src, dst, data in graph.edges(data=True):
        network.add_link(src, dst, graph.is_directed(), data)
    if wanted.options.bipartite:
        links = network.links(name, _ids)
        # The dummy pair makes zip give two sides even for a graph without links.
        starts, ends = (set(side) for side in zip(*graph.edges(), (None, ...), strict=True))
        if Trait.TWO_SIDED not in links.traits and starts & ends and not graph.is_directed():
            raise InputError(
                "The graph does not say which side each node is on. "
                "Give its nodes the attribute 'bipartite', of 0 or 1."
            )
        return _of_links(links, name, wanted)
    # Both ends get the type of all linked nodes together, so that 7 and "7" are told apart.
    nodes = [node for node, degree in graph.degree() if degree]
    ids, positions = _ids(nodes), {node: position for position, node in enumerate(nodes)}

    def typed(ends: list[Any]) -> pa.Array:
        return ids.take(pa.array([positions[end] for end in ends], pa.int64()))

    return _of_links(network.links(name, typed), name, wanted)


def _of_list(items: Iterable[Any], wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for an iterable of tuples of ids, or of single ids if nodes are wanted."""
    name, width = "The list", len(wanted.ends)
    if wanted.time:
        raise no_times_error(name)
    if wanted.weight:
        raise InputError("A list of pairs holds no weights. Pass a DataFrame or a graph.")
    if isinstance(items, pa.Array | pa.ChunkedArray):
        items = items.to_pylist()
    rows = [(item,) if width == 1 else item for item in items]
    if any(
        isinstance(row, str) or not hasattr(row, "__len__") or len(row) != width for row in rows
    ):
        raise InputError("A list of pairs must hold two ids in each of its items.")
    columns = {end: _ids([row[i] for row in rows]) for i, end in enumerate(wanted.ends)}
    return _of_links(LinkTable(pa.table(columns), "list", frozenset()), name, wanted)


def _of_links(links: LinkTable, name: str, wanted: ReadRequest) -> ReadPlan:
    columns = dict(zip(links.table.column_names, links.table.columns, strict=True))
    table = pa.table(columns | {end: as_integers(columns[end], end, name) for end in wanted.ends})
    types = tuple(common_type([id_type(table[end].type, end, name)]) for end in wanted.ends)
    return ReadPlan(InMemoryScan([(name, table)]), links.description, types, traits=links.traits)


def _ids(values: Any) -> pa.Array:
    """Returns ids as an Arrow array, of the type that Arrow infers or else as text."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        return _mixed_ids(values)


def _mixed_ids(values: Any) -> pa.Array:
    """Returns a mix of whole numbers and strings as text, with nulls for missing values.

    Raises InputError for any other type, or if two ids such as 7 and "7" would become one.
    """

    def is_missing(value: Any) -> bool:
        is_nan = isinstance(value, float) and value != value
        return value is None or is_nan or type(value).__name__ in ("NAType", "NaTType")

    def is_whole(value: Any) -> bool:
        return isinstance(value, float) and value.is_integer() and abs(value) < exact_below(64)

    values = [int(value) if is_whole(value) else value for value in values]
    given = [value for value in values if not is_missing(value)]
    odd = [value for value in given if not isinstance(value, str | numbers.Integral)]
    if odd:
        raise InputError(f"Ids are integers or text, which {odd[0]!r} is not. Relabel the nodes.")
    if len(set(map(str, given))) < len(set(given)):
        raise InputError("Some ids differ only in being an integer or text. Use one type for all.")
    return pa.array([None if is_missing(value) else str(value) for value in values], pa.string())
