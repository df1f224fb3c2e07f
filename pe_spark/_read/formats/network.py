"""Shared code for the formats that describe a whole network, and are parsed in memory."""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import wraps
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from pe_spark._base.errors import InputError, NoTimesError
from pe_spark._read.content import SourceFile
from pe_spark._read.formats import FormatPlanner
from pe_spark._read.plan import InMemoryScan, ReadPlan, Trait, traits
from pe_spark._read.sources import FileSet
from pe_spark._read.text.lines import is_garbled
from pe_spark._read.wanted import ReadRequest

NO_ATTRIBUTES: Mapping[str, Any] = {}
_WEIGHT_NAMES = ("weight", "value")


class LinkTable(NamedTuple):
    """The links of one input, with the description and the traits for its plan."""

    table: pa.Table
    """Its columns are named for their roles: the ends, then any weight and time."""
    description: str
    traits: frozenset[Trait]


class Parsed(Protocol):
    """A parsed file: a `Network` or a `Matrix`."""

    def links(self, source: str) -> LinkTable:
        """Returns the links. `source` names the input in messages."""


def planner(parse: Callable[[SourceFile, ReadRequest], Parsed]) -> FormatPlanner:
    """Returns a format's planner, given a function that parses one file.

    It is used as a decorator. The planner parses every file, and its plan holds their links in
    memory.
    """

    @wraps(parse)
    def plan(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
        refuse_as_node_list(str(source), wanted)
        found = []
        for file in files:
            found.append((str(file), parse(file, wanted).links(str(file))))
            file.forget_sample()
        return ReadPlan(
            InMemoryScan([(name, links.table) for name, links in found]),
            found[0][1].description,
            traits=frozenset().union(*(links.traits for _, links in found)),
        )

    return plan


def refuse_as_node_list(source: str, wanted: ReadRequest) -> None:
    """Raises InputError if a list of nodes is wanted, which a network cannot serve as."""
    if len(wanted.ends) == 1:
        raise InputError(f"{source} is a network. A list of nodes has one id a row.")


def lines_of(text: str) -> Iterator[str]:
    """Returns the lines without their breaks, lazily, as recognising a format takes only a few."""
    return (found[1] for found in re.finditer(r"([^\r\n]*+)(?:\r\n|[\r\n]|(?<=[^\r\n])\Z)", text))


def no_times_error(source: str) -> InputError:
    """Returns the error to raise when times are wanted of an input that has none."""
    return NoTimesError(f"{source} holds no times, which this job needs.")


def asks_for_value(column: str | None) -> bool:
    """Returns whether --weight-column means a link's one unnamed value: weight, value or 3."""
    return (column or "").lower() in (*_WEIGHT_NAMES, "3")


class Network:
    """Collects nodes and links as a parser meets them, and turns them into a table.

    `form` is the format's name, for the plan's description. The length is the number of links.
    """

    def __init__(self, form: str, wanted: ReadRequest) -> None:
        self._form, self._wanted = form, wanted
        self.labels: dict[Hashable, Any] = {}
        self.is_right: dict[Hashable, bool] = {}
        """Whether each node is on the right side, for those whose side the input gives."""
        self._ends: list[Any] = []  # The src and dst of each link in turn.
        self._is_arc: list[bool] = []
        self._says_directed = False
        self._attributes: dict[str, None] = {}  # The names met on links, as an ordered set.
        self._keys = {"weight": wanted.weight} if wanted.weight else {}
        if wanted.time:
            self._keys["time"] = wanted.options.time_column or "time"
        self._values: dict[str, list[Any]] = {role: [] for role in self._keys}

    def add_node(self, node: Hashable, label: Any = None, side: Any = None) -> None:
        """Records a node's label, and its side if that is 0 or false (left), 1 or true (right)."""
        self.labels[node] = label
        if str(side).lower() in ("0", "1", "0.0", "1.0", "false", "true"):
            self.is_right[node] = str(side).lower() in ("1", "1.0", "true")

    def add_link(
        self, src: Any, dst: Any, is_arc: bool | None, attributes: Mapping[str, Any] = NO_ATTRIBUTES
    ) -> None:
        """Records a link, with its weight and time from `attributes` if they are wanted.

        `is_arc` says whether the link is directed. It is None where the format does not say, and
        the link is then never mirrored.
        """
        self._ends += (src, dst)
        self._is_arc.append(is_arc is not False)
        self._says_directed = self._says_directed or bool(is_arc)
        if attributes:
            self._attributes |= dict.fromkeys(attributes)
        for role, key in self._keys.items():
            self._values[role].append(_value(attributes, key))

    def __len__(self) -> int:
        return len(self._is_arc)

    def links(self, source: str, ids: Callable[[list[Any]], pa.Array] | None = None) -> LinkTable:
        """Returns the links, with undirected ones in both directions if arcs are wanted.

        `source` names the input in messages. `ids` turns a list of nodes into an array of their
        ids. By default the ids are the nodes, or their labels, as text.
        """
        has_sides = bool(self._ends) and all(end in self.is_right for end in self._ends)
        if self._wanted.options.bipartite and has_sides:
            self._orient(source)
        form = self._form
        if ids is None:
            ids, form = self._spelling(source)
        columns = {"src": ids(self._ends[0::2]), "dst": ids(self._ends[1::2])}
        columns |= {role: self._column(role, source) for role in self._keys}
        table = pa.table(columns)
        if self._wanted.arcs and not all(self._is_arc):
            table = both_ways(table, ~np.array(self._is_arc))
        has_weights = any(name in self._attributes for name in _WEIGHT_NAMES)
        found = traits(
            {
                Trait.DIRECTED: self._says_directed,
                Trait.TWO_SIDED: has_sides,
                Trait.UNUSED_WEIGHTS: has_weights,
            }
        )
        return LinkTable(table, form, found)

    def _orient(self, source: str) -> None:
        """Swaps ends in place so that links go from left to right. Raises if one cannot."""
        for position in range(0, len(self._ends), 2):
            src, dst = self._ends[position : position + 2]
            if self.is_right[src] == self.is_right[dst]:
                raise InputError(
                    f"{source} links {src!r} and {dst!r}, which it puts on the same side. "
                    "Mend that, or leave --bipartite out."
                )
            if self.is_right[src]:
                self._ends[position : position + 2] = dst, src

    def _spelling(self, source: str) -> tuple[Callable[[list[Any]], pa.Array], str]:
        """Returns a function from nodes to text ids, and a description that says which are used.

        Labels become the ids if every linked node has a different one. Raises InputError if an id
        is empty or garbled, or if two nodes would get the same id.
        """
        linked = set(self._ends)
        named = {
            str(label) for node in linked if (label := self.labels.get(node)) not in (None, "")
        }
        use_labels = bool(linked) and len(named) == len(linked)
        names = {node: str(self.labels[node] if use_labels else node) for node in linked}
        if "" in names.values() or any(map(is_garbled, names.values())):
            raise InputError(f"{source} has a node whose id is empty or is no valid text.")
        if len({*names.values()}) < len(names):
            raise InputError(f"{source} has ids that differ only in being a number or text.")
        form = self._form
        if self.labels:
            form += ", ids from node labels" if use_labels else ", ids from node ids"
        if named and not use_labels:
            form += " (labels repeat or are missing)"
        return lambda ends: pa.array([names[end] for end in ends], pa.string()), form

    def _column(self, role: str, source: str) -> pa.Array:
        """Returns each link's weight or time. Raises InputError if the links all lack it."""
        values = self._values[role]
        if values and all(value is None for value in values):
            if role == "time":
                raise no_times_error(source)
            have = ", ".join(map(repr, list(self._attributes)[:30])) or "none"
            raise InputError(
                f"{source} has no weights named {self._keys[role]!r}. "
                f"The values that its links have are: {have}."
            )
        return to_arrow_or_text(values)


def _value(attributes: Mapping[str, Any], key: str) -> Any:
    """Returns the attribute `key`, or None if there is none.

    The exact name is tried first, then any case, then the usual names of a weight if `key` is one.
    """
    if key in attributes:
        return attributes[key]
    alike = (name for name in attributes if str(name).lower() == key.lower())
    usual = (name for name in _WEIGHT_NAMES if name in attributes and asks_for_value(key))
    name = next(alike, None) or next(usual, None)
    return None if name is None else attributes[name]


def to_arrow_or_text(values: Any) -> pa.Array:
    """Returns values as an Arrow array. Mixed types become text, so that each is checked alone."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        spelled = (None if value is None else ascii(str(value))[1:-1] for value in values)
        return pa.array(spelled, pa.string())


def both_ways(table: pa.Table, where: Any) -> pa.Table:
    """Returns the table, followed by some of its rows with src and dst swapped.

    `where` is a boolean mask of those rows, of shape (rows,). src and dst must be the first
    columns.
    """
    back = table.filter(pa.array(where))
    back = back.rename_columns(["dst", "src", *table.column_names[2:]]).select(table.column_names)
    return pa.concat_tables([table, back])
