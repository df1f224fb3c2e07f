"""Shared code for the formats that describe a whole network, and are parsed in memory."""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import reduce, wraps
from operator import or_
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.sources import FileSet
from pe_spark._read.table import Table, Trait, in_memory
from pe_spark._read.wanted import ReadRequest

FormatParser = Callable[[FileSet, list[SourceFile], ReadRequest], Table]

NO_ATTRIBUTES: Mapping[str, Any] = {}


class Links(NamedTuple):
    """The links of one network."""

    columns: pa.Table
    """`src` and `dst`, and then the links' attributes."""
    form: str
    traits: Trait = Trait.NONE

    def table(self, source: str, wanted: ReadRequest) -> Table:
        """Returns them as the table of an input. Raises if a list of nodes is wanted."""
        if len(wanted.ends) == 1:
            raise InputError(f"{source} is a network. A list of nodes has one id a row.")
        return in_memory(source, self.form, self.columns, self.traits | Trait.ENDS_FIRST)


class Parsed(Protocol):
    """A parsed file: a `Network` or a `Matrix`."""

    def links(self, source: str) -> Links:
        """Returns the links. `source` names the input in messages."""


def file_by_file(parse: Callable[[SourceFile, ReadRequest], Parsed]) -> FormatParser:
    """Returns a format's parser, given a function that parses one file. It is a decorator."""

    @wraps(parse)
    def parse_all(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> Table:
        found = [parse(file, wanted).links(str(file)) for file in files]
        try:
            columns = pa.concat_tables([own.columns for own in found], promote_options="permissive")
        except pa.ArrowException as error:
            raise InputError(f"The files of {source} do not fit together: {error}.") from None
        traits = reduce(or_, (own.traits for own in found))
        return Links(columns, found[0].form, traits).table(str(source), wanted)

    return parse_all


def lines_of(text: str) -> Iterator[str]:
    """Returns the lines without their breaks, lazily, as recognising a format takes only a few."""
    return (found[1] for found in re.finditer(r"([^\n]*+)(?:\n|(?<=[^\n])\Z)", text))


class Network:
    """Collects nodes and links as a parser meets them. Its length is the number of links."""

    def __init__(self, form: str, wanted: ReadRequest) -> None:
        self._form, self._wanted = form, wanted
        self.labels: dict[Hashable, Any] = {}
        self.is_right: dict[Hashable, bool] = {}
        """Whether each node is on the right side, for those whose side the input gives."""
        self._ends: list[Any] = []  # The src and dst of each link in turn.
        self._is_arc: list[bool | None] = []
        self._attributes: list[Mapping[str, Any]] = []

    def add_node(self, node: Hashable, label: Any = None, side: Any = None) -> None:
        """Records a node's label, and its side if that is 0 or false (left), 1 or true (right)."""
        self.labels[node] = label
        if str(side).lower() in ("0", "1", "0.0", "1.0", "false", "true"):
            self.is_right[node] = str(side).lower() in ("1", "1.0", "true")

    def add_link(
        self, src: Any, dst: Any, is_arc: bool | None, attributes: Mapping[str, Any] = NO_ATTRIBUTES
    ) -> None:
        """Records a link. `is_arc` is None where the format does not say if it is directed."""
        self._ends += (src, dst)
        self._is_arc.append(is_arc)
        self._attributes.append(attributes)

    def __len__(self) -> int:
        return len(self._is_arc)

    @property
    def has_sides(self) -> bool:
        """Whether the input gives every linked node's side, and the flags let that count."""
        are_known = bool(self._ends) and all(end in self.is_right for end in self._ends)
        return are_known and self._wanted.may_have_sides

    def links(self, source: str, ids: Callable[[list[Any]], pa.Array] | None = None) -> Links:
        """Returns the links, with undirected ones in both directions if arcs are wanted.

        `source` names the input in messages. `ids` turns a list of nodes into an array of their
        ids. By default the ids are the nodes, or their labels, as text.
        """
        traits = Trait.DIRECTED if any(self._is_arc) else Trait.NONE
        if self.has_sides:
            traits |= Trait.TWO_SIDED
            self._orient(source)
        form = self._form
        if ids is None:
            ids, form = self._spelling(source)
            traits |= Trait.SPELLED
        keys = dict.fromkeys(key for own in self._attributes for key in own)
        values = [to_arrow_or_text([own.get(key) for own in self._attributes]) for key in keys]
        ends = [ids(self._ends[0::2]), ids(self._ends[1::2])]
        table = pa.table([*ends, *values], ["src", "dst", *map(str, keys)])
        if self._wanted.arcs and False in self._is_arc:
            table = both_ways(table, np.array([own is False for own in self._is_arc]))
        return Links(table, form, traits)

    def _orient(self, source: str) -> None:
        """Swaps ends in place so that links go from left to right. Raises if one cannot."""
        for position in range(0, len(self._ends), 2):
            src, dst = self._ends[position : position + 2]
            if self.is_right[src] == self.is_right[dst]:
                raise InputError(
                    f"{source} links {src!r} and {dst!r}, which it puts on the same side. "
                    "Mend that, or give --no-bipartite."
                )
            if self.is_right[src]:
                self._ends[position : position + 2] = dst, src

    def _spelling(self, source: str) -> tuple[Callable[[list[Any]], pa.Array], str]:
        """Returns a function from nodes to text ids, and a description that says which are used.

        Labels become the ids if every linked node has a different one. Raises InputError if an id
        is empty or garbled, or if two nodes would get the same id.
        """
        linked = set(self._ends)
        named = {str(it) for node in linked if (it := self.labels.get(node)) not in (None, "")}
        use_labels = bool(linked) and len(named) == len(linked)
        names = {node: str(self.labels[node] if use_labels else node) for node in linked}
        if "" in names.values() or re.search("[\ud800-\udfff]", "".join(names.values())):
            raise InputError(f"{source} has a node whose id is empty or is no valid text.")
        if len({*names.values()}) < len(names):
            raise InputError(f"{source} has ids that differ only in being a number or text.")
        form = self._form
        if self.labels:
            form += ", ids from node labels" if use_labels else ", ids from node ids"
        if named and not use_labels:
            form += " (labels repeat or are missing)"
        return lambda ends: pa.array([names[end] for end in ends], pa.string()), form


def to_arrow_or_text(values: Any) -> pa.Array:
    """Returns values as an Arrow array. Mixed types become text, so that each is checked alone."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError, RecursionError):
        plain = (value.tolist() if hasattr(value, "tolist") else value for value in values)
        spelled = (None if own is None else str(own).encode(errors="replace") for own in plain)
        return pa.array(spelled, pa.string())


def both_ways(table: pa.Table, where: Any) -> pa.Table:
    """Returns the table, followed by the rows that `where` flags with their two ends swapped."""
    src, dst, *others = table.filter(pa.array(where)).columns
    return pa.concat_tables([table, pa.table([dst, src, *others], table.column_names)])
