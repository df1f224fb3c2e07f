"""Describes what a caller wants to read from an input."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

from pe_spark._read.attribute_columns import Choices, parse_choices
from pe_spark._read.options import ReadOptions

if TYPE_CHECKING:
    from pe_spark._read.facts import Facts

NEGATIVE_OF_A_LINK = ("src", "dst", "pos_src", "pos_dst")
"""The four ends in a row of negatives: the negative's, then those of its test link."""


class Times(Enum):
    """Whether the rows' times are read."""

    UNUSED = auto()
    IF_FOUND = auto()
    NEEDED = auto()


@dataclass(frozen=True)
class ReadRequest:
    """The columns to read from one input, and the options to read them with."""

    options: ReadOptions
    ends: tuple[str, ...] = ("src", "dst")
    """The names that the id columns get: one for nodes, two for pairs, or `NEGATIVE_OF_A_LINK`."""
    times: Times = Times.UNUSED
    is_list: bool = False
    """Whether the input is a list of pairs, nodes or test links, rather than the graph's links."""
    are_links: bool = True
    """Whether the rows are links. Labels, dislikes and --keep apply to no others."""
    are_negatives: bool = False
    """Whether the rows are the negatives of an evaluation."""
    is_reused: bool = False
    """Whether several graphs are to be built from the rows, which are then worth keeping."""
    links_format: str | None = None
    """For a list, the format that --format gave for the graph's links."""
    like: "Facts | None" = None
    """For a list, the facts about the graph's links."""
    side: int = 0
    """For a list of nodes or a table of attributes, the side of the graph that its ids are on."""
    knows: Callable[[tuple[str, ...]], bool] = lambda _: False
    """Whether any of some ids is in the graph, which tells a list's header from its rows."""
    attributes: Choices | None = None
    """For a table of attributes, which of its columns to read beside the id. Otherwise None."""
    may_have_types: bool = False
    """For a list, whether to read any column of types that it has."""

    @classmethod
    def list_of(cls, options: ReadOptions, ends: tuple[str, ...], **others: Any) -> "ReadRequest":
        """Returns the request for a list of pairs, nodes or test links. `others` are its fields.

        A list has its own flags for the format, the header and the delimiter, and has no weights.
        """
        own = replace(
            options,
            format=None,
            header=options.list_header,
            delimiter=options.list_delimiter,
            weight_column=None,
            weight_power=None,
        )
        others.setdefault("are_links", False)
        return cls(own, ends, is_list=True, links_format=options.format, **others)

    @classmethod
    def attributes_of(
        cls, options: ReadOptions, columns: str | None, **others: Any
    ) -> "ReadRequest":
        """Returns the request for a table of attributes. `columns` is --attribute-columns."""
        # --no-list-header is meant for the lists of ids that the same job reads.
        options = replace(options, list_header=options.list_header or None)
        return cls.list_of(options, ("id",), attributes=parse_choices(columns), **others)

    @property
    def arcs(self) -> bool:
        """Whether a link that the input calls undirected gives two rows, one in each direction."""
        return self.are_links and bool(self.options.directed)

    @property
    def may_have_sides(self) -> bool:
        """Whether the flags allow the graph to be two-sided."""
        return self.options.bipartite is not False and not self.options.directed

    @property
    def states_ends(self) -> bool:
        """Whether flags give the columns that this input's ends must be in. False for a list."""
        return self.options.source_column is not None and not self.is_list

    def flag(self, name: str) -> str:
        """Returns this input's flag for its format, header or delimiter."""
        return f"--list-{name}" if self.is_list else f"--{name}"

    @property
    def header_flags(self) -> str:
        """The two flags that say whether this input has a header, worded for a message."""
        return f"{self.flag('header')} or --no-{self.flag('header')[2:]}"

    @property
    def columns_remedy(self) -> str:
        """A sentence for errors, on how the user can say which columns hold the ends."""
        if self.attributes is not None:
            return "Name the ids among the attributes' columns, as COLUMN:id."
        if self.is_list:
            return f"A header that calls its ids {' and '.join(self.ends)} settles this."
        return "If two columns are the ends, name them with --source-column and --target-column."
