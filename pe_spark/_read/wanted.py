"""Describes what a caller wants to read from an input."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pe_spark._read.attribute_columns import Choices, parse_choices
from pe_spark._read.options import ReadOptions

if TYPE_CHECKING:
    from pe_spark._read.facts import Facts


NEGATIVE_OF_A_LINK = ("src", "dst", "pos_src", "pos_dst")
"""The four ends in a row of negatives: the negative's, then those of its test link."""


@dataclass(frozen=True)
class ReadRequest:
    """The columns to read from one input, and the options to read them with."""

    options: ReadOptions
    ends: tuple[str, ...] = ("src", "dst")
    """The names that the id columns get: one for nodes, two for pairs, or `NEGATIVE_OF_A_LINK`."""
    time: bool = False
    """Whether each row's time is read."""
    is_list: bool = False
    """Whether the input is a list of pairs, nodes or test links, rather than the graph's links."""
    are_links: bool = True
    """Whether the rows are links. Otherwise they are pairs or nodes, and labels are ignored."""
    like: "Facts | None" = None
    """For a list, the facts about the graph's links, if those have been read."""
    are_negatives: bool = False
    """Whether the rows are the negatives of an evaluation."""
    links_format: str | None = None
    """For a list, the format that --format gave for the graph's links."""
    is_reused: bool = False
    """Whether several graphs are to be built from the rows, which are then worth keeping."""
    attributes: Choices | None = None
    """For a table of attributes, which of its columns to read beside the id. Otherwise None."""
    id_names: tuple[str, ...] = ()
    """For such a table, what the links' header calls these nodes."""

    @classmethod
    def list_of(
        cls,
        options: ReadOptions,
        ends: tuple[str, ...],
        *,
        like: "Facts | None" = None,
        are_links: bool = False,
        are_negatives: bool = False,
    ) -> "ReadRequest":
        """Returns the request for a list of pairs, nodes or test links.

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
        return cls(
            own,
            ends,
            is_list=True,
            are_links=are_links,
            like=like,
            are_negatives=are_negatives,
            links_format=options.format,
        )

    @classmethod
    def attributes_of(
        cls, options: ReadOptions, columns: str | None, id_names: tuple[str, ...] = ()
    ) -> "ReadRequest":
        """Returns the request for a table of attributes, which always has a header.

        `columns` is the value of --attribute-columns.
        """
        as_nodes = cls.list_of(replace(options, list_header=True), ("id",))
        return replace(as_nodes, attributes=parse_choices(columns), id_names=id_names)

    @property
    def weight(self) -> str | None:
        """The name or number of the column of weights, or None if weights are not read."""
        return self.options.weight_column

    @property
    def measures(self) -> tuple[str, ...]:
        """The columns of doubles that follow the ends: `time` and `weight`, each if wanted."""
        return tuple(
            name for name, is_wanted in (("time", self.time), ("weight", self.weight)) if is_wanted
        )

    def without_weight(self) -> "ReadRequest":
        """Returns a copy of this request that reads no weights."""
        return replace(self, options=replace(self.options, weight_column=None, weight_power=None))

    @property
    def labels(self) -> bool:
        """Whether a column of labels is read, if the input has one."""
        return self.are_links and self.options.labels is not False

    @property
    def arcs(self) -> bool:
        """Whether a link that the input calls undirected gives two rows, one in each direction."""
        return self.are_links and bool(self.options.directed)

    @property
    def states_ends(self) -> bool:
        """Whether flags give the columns that this input's ends must be in. False for a list."""
        return self.options.source_column is not None and not self.is_list

    def flag(self, name: str) -> str:
        """Returns the name of this input's format, header or delimiter flag, without "--"."""
        return f"list-{name}" if self.is_list else name

    @property
    def columns_remedy(self) -> str:
        """A sentence for errors, on how the user can say which columns hold the ends."""
        if self.is_list:
            return f"A header that calls its ids {' and '.join(self.ends)} settles this."
        return "If two columns are the ends, name them with --source-column and --target-column."

    def format_remedy(self, name: str) -> str:
        """Returns a sentence of advice for an input that seems to be in the format `name`."""
        return f"Give --{self.flag('format')} {name}."

    @property
    def header_flags(self) -> str:
        """The two flags that say whether this input has a header, worded for a message."""
        return f"--{self.flag('header')} or --no-{self.flag('header')}"
