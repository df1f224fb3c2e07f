"""What a graph holds of its nodes' attributes. `_attributes/` builds and searches these."""

from typing import NamedTuple

import pyarrow as pa

from pe_spark._graph.vectors import Vectors
from pe_spark._read.attribute_columns import CATEGORY, NUMBER, VECTOR

LONG = "long"
"""The kind of the long form, whose rows each name a feature of a node and perhaps its value."""


class Attribute(NamedTuple):
    """How one attribute is read. A model stores these, in order to encode new rows alike."""

    name: str
    kind: str
    """One of `KINDS`, or `LONG`."""
    columns: tuple[str, ...]
    """The names of its columns: one, or several for a vector, or a feature's and its value's."""
    separator: str = ""
    """What separates tags in text, or what `notation_of` gives for numbers, or `AS_NAMES`."""
    length: int = 0
    """For a vector, its number of dimensions."""
    anchors: tuple[float, ...] = ()
    """For numbers, the quantiles between which each is shared out. Empty if all are 0 or 1."""
    folds_case: bool = False
    """Whether categories or tags that differ only by letter case are one feature."""

    def __str__(self) -> str:
        if self.kind == LONG:
            return f"{' and '.join(map(repr, self.columns))} as the long form"
        if self.kind == VECTOR:
            return f"{self.name!r} as a vector of {self.length:,}"
        if self.kind == NUMBER:
            return f"{self.name!r} as {'a number' if self.anchors else 'a number, 0 or 1'}"
        return f"{self.name!r} as {'a category' if self.kind == CATEGORY else self.kind}"


Layout = tuple[Attribute, ...]


class AttributeTable(NamedTuple):
    """The attributes of one set of nodes."""

    ids: pa.Array
    """Shape (rows,), ascending."""
    vectors: Vectors
    layout: Layout
    """Empty if the table has only ids. It then declares its nodes, and says nothing about them."""
