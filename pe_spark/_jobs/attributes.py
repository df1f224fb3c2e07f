"""Reads the tables of attributes for a job's graph, and names what two nodes share."""

import logging
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from pe_spark._attributes.explaining import names_of_features, shared_parts
from pe_spark._attributes.on_graph import report_matches
from pe_spark._attributes.table import AttributeTable, build_table
from pe_spark._base.errors import InputError
from pe_spark._base.options import flag
from pe_spark._graph.links import Links
from pe_spark._jobs.engine import Rows, Runner
from pe_spark._read.facts import Facts
from pe_spark._read.options import ReadOptions
from pe_spark._read.wanted import ReadRequest
from pe_spark._search.request import ATTRIBUTE_TABLES, AttributeOptions
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

log = logging.getLogger(__name__)


class Attributes(NamedTuple):
    """A graph's tables of attributes, with one entry for each set of nodes."""

    runner: Runner
    rows: list[Rows | None]
    tables: list[Held[AttributeTable] | None]

    def shared_by(self, links: Held[Links], a: Any, b: Any) -> list[tuple[str, float]]:
        """Returns what the ids `a` and `b` share, with each part of their cosine, largest first."""
        parts, found = links.ask(partial(shared_parts, a, b)), []
        for side, (rows, table) in enumerate(zip(self.rows, self.tables, strict=True)):
            if rows is None or table is None:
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
    options: AttributeOptions,
    model: "Model | None",
    links: Held[Links],
    facts: Facts,
    runner: Runner,
    reading: ReadOptions,
) -> Attributes:
    """Returns the tables that the options give, read as a model that uses attributes needs them.

    `facts` are those of the links. Raises `InputError` if a table is bad, matches no node, or is
    not what the model was trained on.
    """
    if options.target_attributes is not None and not facts.two_sided:
        raise InputError(
            "--target-attributes is for the second side of a two-sided graph. Add --bipartite, or "
            "give all nodes' attributes as --attributes."
        )
    found, layouts = Attributes(runner, [], []), model.attributes if model else ()
    for side, (name, columns) in enumerate(
        [*ATTRIBUTE_TABLES.items()][: 2 if facts.two_sided else 1]
    ):
        source, layout = getattr(options, name), layouts[side] if layouts else None
        if layouts and (source is None) != (layout is None):
            how = "without" if layout is None else "with"
            raise InputError(
                f"The model was trained {how} {flag(name)}. Score with it in the same way."
            )
        rows = table = None
        if source is not None:
            id_names = facts.end_names[side : side + 1] if facts.two_sided else facts.end_names
            wanted = ReadRequest.attributes_of(reading, getattr(options, columns), id_names)
            like = replace(facts, types=facts.types[side : side + 1])
            rows = runner.read(source, replace(wanted, like=like, is_reused=True))
            log.info("%s.", rows.facts.summary())
            table = build_table(runner.source(rows), rows.facts, wanted.attributes or (), layout)
            report_matches(links, table, side, rows.facts.source)
        found.rows.append(rows)
        found.tables.append(table)
    return found
