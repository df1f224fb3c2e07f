"""What the formats that describe a whole network share. They are parsed in one piece."""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import wraps
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from pe_spark._core.errors import InputError, NoTimesError
from pe_spark._core.reading.content import SourceFile
from pe_spark._core.reading.formats import FormatPlanner
from pe_spark._core.reading.plan import InMemoryScan, ReadPlan, Trait, traits
from pe_spark._core.reading.sources import FileSet
from pe_spark._core.reading.text.lines import is_garbled
from pe_spark._core.reading.wanted import ReadRequest

NO_ATTRIBUTES: Mapping[str, Any] = {}
_WEIGHT_NAMES = ("weight", "value")


class LinkTable(NamedTuple):
    table: pa.Table
    description: str
    traits: frozenset[Trait]


class Parsed(Protocol):
    def links(self, source: str) -> LinkTable: ...


def planner(parse: Callable[[SourceFile, ReadRequest], Parsed]) -> FormatPlanner:
    """Makes a format of a function that parses one file."""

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
    if len(wanted.ends) == 1:
        raise InputError(f"{source} is a network. A list of nodes has one id a row.")


def lines_of(text: str) -> Iterator[str]:
    """One at a time, since recognising a format takes only the first few."""
    return (found[1] for found in re.finditer(r"([^\r\n]*+)(?:\r\n|[\r\n]|(?<=[^\r\n])\Z)", text))


def no_times(source: str) -> InputError:
    return NoTimesError(f"{source} holds no times, which --split temporal needs.")


def asks_for_value(column: str | None) -> bool:
    """Where a link has one value and no names, it goes by the usual ones or as column 3."""
    return (column or "").lower() in (*_WEIGHT_NAMES, "3")


class Network:
    """Collects nodes and links as a parser meets them."""

    def __init__(self, form: str, wanted: ReadRequest) -> None:
        self._form, self._wanted = form, wanted
        self.labels: dict[Hashable, Any] = {}
        self.is_right: dict[Hashable, bool] = {}
        """The side of each node, where the source tells."""
        self._ends: list[Any] = []
        self._is_arc: list[bool] = []
        self._says_directed = False
        self._attributes: dict[str, None] = {}
        self._keys = {"weight": wanted.weight} if wanted.weight else {}
        if wanted.time:
            self._keys["time"] = wanted.options.time_column or "time"
        self._values: dict[str, list[Any]] = {role: [] for role in self._keys}

    def add_node(self, node: Hashable, label: Any = None, side: Any = None) -> None:
        self.labels[node] = label
        if str(side).lower() in ("0", "1", "0.0", "1.0", "false", "true"):
            self.is_right[node] = str(side).lower() in ("1", "1.0", "true")

    def add_link(
        self, src: Any, dst: Any, is_arc: bool | None, attributes: Mapping[str, Any] = NO_ATTRIBUTES
    ) -> None:
        """`is_arc` is None where the format does not say."""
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
        """`ids` makes an array of some ends. By default they are spelled, or their labels are."""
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
        """Labels become the ids when every linked node has one of its own."""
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
        values = self._values[role]
        if values and all(value is None for value in values):
            if role == "time":
                raise no_times(source)
            have = ", ".join(map(repr, list(self._attributes)[:30])) or "none"
            raise InputError(
                f"{source} has no weights named {self._keys[role]!r}. "
                f"The values that its links have are: {have}."
            )
        return any_values(values)


def _value(attributes: Mapping[str, Any], key: str) -> Any:
    if key in attributes:
        return attributes[key]
    alike = (name for name in attributes if str(name).lower() == key.lower())
    usual = (name for name in _WEIGHT_NAMES if name in attributes and asks_for_value(key))
    name = next(alike, None) or next(usual, None)
    return None if name is None else attributes[name]


def any_values(values: Any) -> pa.Array:
    """Values of mixed types are spelled, so that each is judged by itself."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        spelled = (None if value is None else ascii(str(value))[1:-1] for value in values)
        return pa.array(spelled, pa.string())


def both_ways(table: pa.Table, where: Any) -> pa.Table:
    back = table.filter(pa.array(where))
    back = back.rename_columns(["dst", "src", *table.column_names[2:]]).select(table.column_names)
    return pa.concat_tables([table, back])
