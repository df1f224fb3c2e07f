"""Parses Python objects: tables, NetworkX and igraph graphs, SciPy matrices, and lists.

Kinds are recognised by their attributes, so that none of their libraries has to be imported.
"""

import numbers
import uuid
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read import names
from pe_spark._read.formats.matrix import of_scipy
from pe_spark._read.formats.network import Network, to_arrow_or_text
from pe_spark._read.table import SAMPLE_ROWS, InMemoryScan, Table, Trait, in_memory
from pe_spark._read.wanted import ReadRequest

Named = list[tuple[str, Any]]
"""Columns, or levels of a pandas index, each with its name."""


def parse_object(source: Any, wanted: ReadRequest) -> Table:
    """Returns the table in an object. Raises InputError if its kind cannot be read."""
    kind = type(source).__name__
    if hasattr(source, "collect_schema") and hasattr(source, "collect"):  # Polars' LazyFrame
        source = source.collect()
    if hasattr(source, "iloc"):
        if _is_table(source, wanted):
            return _of_pandas(source, wanted)
    elif hasattr(source, "__arrow_c_stream__") or isinstance(source, pa.Array):
        try:
            source = pa.chunked_array([source] if isinstance(source, pa.Array) else source)
        except pa.ArrowException as error:
            raise InputError(f"The {kind} has a column that Arrow cannot take: {error}.") from None
        if pa.types.is_struct(source.type):
            return in_memory(f"The {kind}", "Arrow data", pa.Table.from_struct_array(source))
        source = source.to_pylist()
    if wanted.attributes is not None:
        raise InputError(f"Attributes are a path or a DataFrame, not a {kind}.")
    if hasattr(source, "adj") and hasattr(source, "edges"):
        return _of_networkx(source, wanted)
    if hasattr(source, "get_edgelist"):
        return _of_igraph(source, wanted)
    if hasattr(source, "tocoo"):
        return (
            of_scipy(source, wanted, "The matrix").links("The matrix").table("The matrix", wanted)
        )
    if not isinstance(source, Iterable) or isinstance(source, bytes | dict):
        raise InputError(f"A {kind} cannot be read. Pass a DataFrame or a graph.")
    return _of_list(source, wanted)


def columns_and_levels(table: Any) -> tuple[Named, Named]:
    """Returns a pandas object's columns, and the levels of its index that may hold data.

    A single level without a name only labels the rows, and one named as a column repeats it.
    """
    if table.ndim == 1:
        table = table.to_frame("weight" if table.name is None else table.name)
    columns = [(str(name), table.iloc[:, n]) for n, name in enumerate(table.columns)]
    levels = [
        (f"level_{n}" if name is None else str(name), table.index.get_level_values(n))
        for n, name in enumerate(table.index.names)
        if name is not None or table.index.nlevels > 1
    ]
    return columns, [(name, values) for name, values in levels if name not in dict(columns)]


def _is_table(source: Any, wanted: ReadRequest) -> bool:
    """Returns whether a pandas object has columns. A Series has if its index may hold ids."""
    if source.ndim == 2 or wanted.attributes is not None:
        return True
    if len(wanted.ends) == 1:
        return source.name is not None and any(name is not None for name in source.index.names)
    holds_pairs = len(source) and hasattr(source.iloc[0], "__len__")
    holds_pairs = holds_pairs and not isinstance(source.iloc[0], str)
    return not holds_pairs and bool(columns_and_levels(source)[1])


def _of_pandas(frame: Any, wanted: ReadRequest) -> Table:
    """Returns the table of the index's levels and the columns. Only those that are read convert."""
    form = "pandas DataFrame" if frame.ndim == 2 else "pandas Series"
    columns, levels = columns_and_levels(frame)
    if wanted.attributes is not None and not levels:
        # An index without a name holds the ids, unless it just counts rows that start with ids.
        may_be_ids = len(columns) > 1 and columns[0][1].dtype.kind != "f"
        if not (type(frame.index).__name__ == "RangeIndex" and may_be_ids):
            levels = [("", frame.index)]
    elif len(wanted.ends) == len(columns) == 1 and levels and wanted.attributes is None:
        are_counts = names.plain(columns[0][0]) in names.WEIGHT_NAMES
        if not are_counts:
            raise InputError(
                f"The {form} could have its ids in its index or in its values. Pass one."
            )
    # A column's number, as a flag gives it, does not count the levels.
    named = [*columns, *levels] if wanted.states_ends else [*levels, *columns]
    if all(name == str(n) for n, (name, _) in enumerate(named)) and wanted.attributes is None:
        named = [("", values) for _, values in named]  # pandas' default names say nothing.

    def column(position: int, rows: int | None = None) -> pa.Array:
        values = named[position][1]
        values = values.iloc[:rows] if hasattr(values, "iloc") else values[:rows]
        return _ids(values, is_strict=False)

    sample = [column(position, SAMPLE_ROWS) for position in range(len(named))]
    # Only a column of Python objects may prove to have another type than its sample.
    types = [
        [column(n).type if len(frame) > SAMPLE_ROWS and values.dtype == object else own.type]
        for n, (own, (_, values)) in enumerate(zip(sample, named, strict=True))
    ]
    index = [name for name, _ in levels if name]
    scan = InMemoryScan(f"The {form}", column)
    return Table(f"The {form}", form, [n for n, _ in named], sample, scan, types=types, index=index)


def _of_networkx(graph: Any, wanted: ReadRequest) -> Table:
    """Returns the links of a NetworkX graph. The node attribute "bipartite" gives the sides."""
    network = Network("NetworkX graph", wanted)
    for node, side in graph.nodes(data="bipartite"):
        network.add_node(node, side=side)
    for src, dst, data in graph.edges(data=True):
        network.add_link(src, dst, graph.is_directed(), data)
    return _of_graph(network, [*graph.edges()], graph.is_directed(), "'bipartite'", wanted)


def _of_igraph(graph: Any, wanted: ReadRequest) -> Table:
    """Returns the links of an igraph graph. Its vertices' `name` is the id, and `type` the side."""
    network, given = Network("igraph graph", wanted), graph.vs.attributes()
    nodes = graph.vs["name"] if "name" in given else range(graph.vcount())
    if len({*nodes}) < len(nodes):
        raise InputError("Each vertex needs a `name` of its own. Rename them, or delete `name`.")
    for node, side in zip(nodes, graph.vs["type"] if "type" in given else (), strict=False):
        network.add_node(node, side=side if isinstance(side, bool) else None)
    pairs = [(nodes[src], nodes[dst]) for src, dst in graph.get_edgelist()]
    for pair, link in zip(pairs, graph.es, strict=True):
        network.add_link(*pair, graph.is_directed(), link.attributes())
    return _of_graph(network, pairs, graph.is_directed(), "'type'", wanted)


def _of_graph(
    network: Network, pairs: list[Any], is_directed: bool, side_key: str, wanted: ReadRequest
) -> Table:
    """Returns the table of a graph object, whose ids keep their Python types."""
    name, (starts, ends) = "The graph", ({pair[end] for pair in pairs} for end in (0, 1))
    if wanted.options.bipartite and not network.has_sides and starts & ends and not is_directed:
        raise InputError(
            f"The graph does not say which side each node is on. Give its nodes the attribute "
            f"{side_key}, of false or true."
        )
    if wanted.options.bipartite or network.has_sides:
        return network.links(name, _ids).table(name, wanted)
    # Both ends get the type of all linked nodes together, so that 7 and "7" are told apart.
    positions = {node: position for position, node in enumerate(starts | ends)}
    ids = _ids([*positions])

    def typed(nodes: list[Any]) -> pa.Array:
        return ids.take(pa.array([positions[node] for node in nodes], pa.int64()))

    return network.links(name, typed).table(name, wanted)


def _of_list(items: Iterable[Any], wanted: ReadRequest) -> Table:
    """Returns the table of an iterable of tuples of ids, or of single ids if nodes are wanted.

    Where types are read, the tuples may have one too, and are then as a file without a header.
    """
    rows = [*items]
    reads_types = wanted.may_have_types if wanted.is_list else wanted.options.type_column
    first = rows[0] if rows and isinstance(rows[0], tuple | list) else ()
    has_types = bool(reads_types) and len(first) == len(wanted.ends) + 1
    width = len(wanted.ends) + has_types
    rows = [(item,) for item in rows] if width == 1 else rows
    if any(isinstance(it, str) or not hasattr(it, "__len__") or len(it) != width for it in rows):
        raise InputError(f"A list of pairs must hold two ids in each item, unlike {rows!r:.60}.")
    columns = pa.table([_ids([row[n] for row in rows]) for n in range(width)], [""] * width)
    return in_memory("The list", "list", columns, Trait.NONE if has_types else Trait.ENDS_FIRST)


def _ids(values: Any, is_strict: bool = True) -> pa.Array:
    """Returns values as an Arrow array, of the type that Arrow infers or else as text.

    Raises InputError if two ids such as 7 and "7" would become one. With `is_strict`, it also
    raises if a value is neither a whole number nor text.
    """
    try:
        found = pa.array(values, from_pandas=True)
        return found.combine_chunks() if isinstance(found, pa.ChunkedArray) else found
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        values = [*map(_plain_value, values)]
    ids = [own for own in values if isinstance(own, str | numbers.Integral | uuid.UUID)]
    for odd in values if is_strict else ():
        if not isinstance(odd, str | numbers.Integral | uuid.UUID | None):
            raise InputError(f"Ids are integers or text, which {odd!r} is not. Relabel the nodes.")
    if len({*map(str, ids)}) < len({*ids}):
        raise InputError("Some ids differ only in being an integer or text. Use one type for all.")
    return to_arrow_or_text([None if own is None else str(own) for own in values])


def _plain_value(value: Any) -> Any:
    """Returns None for a missing value, an int for a whole float, and a list for an array."""
    if isinstance(value, float) and (value != value or (value.is_integer() and abs(value) < 2**53)):
        return None if value != value else int(value)
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    return value.tolist() if hasattr(value, "tolist") else value
