"""What a caller wants from a source."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pe_spark._core.reading.options import ReadOptions

if TYPE_CHECKING:
    from pe_spark._core.reading.facts import Facts


NEGATIVE_OF_A_LINK = ("src", "dst", "pos_src", "pos_dst")
"""The ends of a negative, and of the test link that it belongs to."""


@dataclass(frozen=True)
class ReadRequest:
    options: ReadOptions
    ends: tuple[str, ...] = ("src", "dst")
    time: bool = False
    is_list: bool = False
    """Pairs, nodes or test links, which have their own flags for header and delimiter."""
    are_links: bool = True
    """Otherwise the rows are pairs or nodes to ask about, whatever their label."""
    like: "Facts | None" = None
    """Of the links that a list belongs to."""

    @classmethod
    def list_of(
        cls,
        options: ReadOptions,
        ends: tuple[str, ...],
        *,
        like: "Facts | None" = None,
        are_links: bool = False,
    ) -> "ReadRequest":
        own = replace(
            options,
            format=None,
            header=options.list_header,
            delimiter=options.list_delimiter,
            weight_column=None,
            weight_power=None,
        )
        return cls(own, ends, is_list=True, are_links=are_links, like=like)

    @property
    def weight(self) -> str | None:
        return self.options.weight_column

    @property
    def measures(self) -> tuple[str, ...]:
        """The columns of doubles that follow the ends."""
        return tuple(
            name for name, is_wanted in (("time", self.time), ("weight", self.weight)) if is_wanted
        )

    def without_weight(self) -> "ReadRequest":
        return replace(self, options=replace(self.options, weight_column=None, weight_power=None))

    @property
    def labels(self) -> bool:
        return self.are_links and self.options.labels is not False

    @property
    def arcs(self) -> bool:
        """Whether a link that is known to have no direction is to give two rows."""
        return self.are_links and bool(self.options.directed)

    @property
    def states_ends(self) -> bool:
        return self.options.source_column is not None and not self.is_list

    def flag(self, name: str) -> str:
        return f"list-{name}" if self.is_list else name

    @property
    def columns_remedy(self) -> str:
        if self.is_list:
            return f"A header that calls its ids {' and '.join(self.ends)} settles this."
        return "If two columns are the ends, name them with --source-column and --target-column."

    def format_remedy(self, name: str) -> str:
        return "Convert it to one pair a row." if self.is_list else f"Give --format {name}."

    @property
    def header_flags(self) -> str:
        return f"--{self.flag('header')} or --no-{self.flag('header')}"
