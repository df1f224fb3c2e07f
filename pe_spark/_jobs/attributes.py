"""Reads the tables of attributes for a job's graph, and names what two nodes share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from pe_spark._attributes.explaining import names_of_features, shared_parts
from pe_spark._attributes.on_graph import report_matches
from pe_spark._attributes.table import build_groups, build_table
from pe_spark._base.errors import InputError
from pe_spark._base.options import flag
from pe_spark._base.wording import logger
from pe_spark._graph.attributes import AttributeTable
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links
from pe_spark._read.attribute_columns import Choices
from pe_spark._read.names import untyped
from pe_spark._read.rows import Rows
from pe_spark._read.wanted import ReadRequest
from pe_spark._search.request import ATTRIBUTE_TABLES, AttributeOptions
from pe_spark._search.runner import Runner
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

log = logger(__name__)


class AttributeRows(NamedTuple):
    """The rows of one table of attributes, and the user's choice of their columns' kinds."""

    rows: Rows
    choices: Choices

    @property
    def has_values(self) -> bool:
        """Whether the table has more than ids."""
        return bool(self.rows.facts.attributes.names)


class Attributes(NamedTuple):
    """A graph's tables of attributes, with one entry for each set of nodes."""

    runner: Runner
    rows: list[Rows | None]
    tables: list[Held[AttributeTable] | None]

    @property
    def has_values(self) -> bool:
        """Whether any table has more than ids."""
        return any(rows and rows.facts.attributes.names for rows in self.rows)

    def shared_by(self, links: Held[Links], a: Any, b: Any) -> list[tuple[str, float]]:
        """Returns what the ids `a` and `b` share, with each part of their cosine, largest first."""
        parts, found = links.ask(partial(shared_parts, a, b)), []
        for side, (rows, table) in enumerate(zip(self.rows, self.tables, strict=True)):
            if rows is None or table is None or not rows.facts.attributes.names:
                continue
            keys = [key for own, key, _ in parts if own == side and isinstance(key, int)]
            layout = table.ask(lambda held: held.layout)
            names = names_of_features(self.runner.source(rows), rows.facts, layout, keys)
            found += [
                (names[key] if isinstance(key, int) else key, part)
                for own, key, part in parts
                if own == side
            ]
        return sorted(found, key=lambda shared: (-shared[1], shared[0]))


def read_attributes(
    options: AttributeOptions, kind: Kind, runner: Runner, request_for: Callable[..., ReadRequest]
) -> list[AttributeRows | None]:
    """Returns for each set of nodes the rows of its table, if the options give one.

    `request_for` takes a table's choice of columns and its side.
    """
    if options.target_attributes is not None and not kind.two_sided:
        raise InputError(
            "--target-attributes is for the second side of a two-sided graph. Add --bipartite, or "
            "give all nodes' attributes as --attributes."
        )
    found: list[AttributeRows | None] = [None, None] if kind.two_sided else [None]
    for side, (name, columns) in enumerate(ATTRIBUTE_TABLES.items()):
        if (source := getattr(options, name)) is not None:
            wanted = request_for(getattr(options, columns), side=side, is_reused=True)
            rows = runner.read(source, wanted)
            log.info("%s.", rows.facts.summary())
            found[side] = AttributeRows(rows, wanted.attributes or ())
    return found


def encode_attributes(
    by_side: Sequence[AttributeRows | None],
    model: "Model | None",
    links: Held[Links],
    runner: Runner,
) -> Attributes:
    """Returns the tables of these rows, encoded as a model that uses attributes needs them.

    Raises `InputError` if a table is bad, matches no node, or is not what the model was trained on.
    """
    found, layouts = Attributes(runner, [], []), model.attributes if model else ()
    for side, (name, read) in enumerate(zip(ATTRIBUTE_TABLES, by_side, strict=False)):
        rows, table, layout = read.rows if read else None, None, layouts[side] if layouts else None
        if read is not None:
            table = build_table(runner.source(read.rows), read.rows.facts, read.choices, layout)
            report_matches(links, table, side, read.rows.facts.source)
        if layouts and bool(read and read.has_values) != (layout is not None):
            how = "without" if layout is None else "with"
            raise InputError(
                f"The model was trained {how} {flag(name)}. Score with it in the same way."
            )
        found.rows.append(rows)
        found.tables.append(table)
    return found


def encode_groups(
    read: AttributeRows, column: str, side: int, links: Held[Links], runner: Runner
) -> Held[AttributeTable]:
    """Returns a table of that one column, as a category. Raises `InputError` if it is none."""
    facts = read.rows.facts
    name = next(
        (it for it in facts.attributes.names if untyped(it).lower() == column.lower()), None
    )
    if name is None:
        columns = ", ".join(facts.attributes.names) or "none"
        raise InputError(
            f"{facts.source} has no column {column!r} for --per, or the choice of its columns "
            f"leaves that out. It has: {columns}."
        )
    table = build_groups(runner.source(read.rows), facts, read.choices, name)
    report_matches(links, table, side, facts.source)
    return table
