"""Converts between users' ids and the nodes of the join engine.

In a one-sided graph a node is its id. In a two-sided graph one column must hold the ids of both
sides, which may differ in type. So there a node is text that starts with its side, and sorts within
the side as its id does:

    side (1 digit), sort key (39 digits), the id as text

An integer's sort key is 1 and its digits, padded with zeros. If it is negative, the key is 0 and
the nines' complement of those digits. For ids that are text, the key is all zeros.
"""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, StringType

from pe_spark._graph.ids import LEFT, RIGHT

PAIR = ["src", "dst"]
_DIGITS = 38
"""The most digits of an integer id, which is the precision of Spark's widest decimal."""


@dataclass(frozen=True)
class NodeEncoding:
    """How one graph's nodes stand for ids. A `side` is `LEFT` or `RIGHT` throughout."""

    types: tuple[DataType, DataType]
    """The types of the ids on the left and on the right."""
    two_sided: bool

    def node(self, column: Column, side: int) -> Column:
        """Returns the node for an id that already has the side's type."""
        if not self.two_sided:
            return column
        text = column.cast("string")
        if self.types[side] == StringType():
            return F.concat(F.lit(str(side) + "0" * (_DIGITS + 1)), text)
        digits = F.lpad(F.regexp_replace(text, "^-", ""), _DIGITS, "0")
        falling = F.concat(F.lit("0"), F.translate(digits, "0123456789", "9876543210"))
        ordered = F.when(column < 0, falling).otherwise(F.concat(F.lit("1"), digits))
        return F.concat(F.lit(str(side)), ordered, text)

    def spelling(self, node: Column) -> Column:
        """Returns a node's id as text."""
        if not self.two_sided:
            return node.cast("string")
        return node.substr(F.lit(_DIGITS + 3), F.length(node))

    def id_of(self, node: Column, side: int) -> Column:
        """Returns the id of a node on this side, in the side's type."""
        return self.spelling(node).cast(self.types[side]) if self.two_sided else node

    def is_on(self, node: str, side: int) -> Column:
        """Returns whether the named column's node is on this side. Always true if one-sided."""
        return F.col(node).startswith(str(side)) if self.two_sided else F.lit(True)

    def fitted(self, column: str, side: int) -> Column:
        """Returns the id in the named column, cast to the side's type.

        It is null if the cast fails or changes the spelling, as from "007" to 7.
        """
        text = F.col(column).cast("string")
        if self.types[side] == StringType():
            return text
        number = F.expr(f"try_cast(cast({column} as string) as {self.types[side].simpleString()})")
        return F.when(number.cast("string") == text, number)

    def listed(self, column: str, side: int) -> Column:
        """Returns the node for an id of any type, or null if the id does not fit the side's type.

        The node need not be in the graph.
        """
        return self.node(self.fitted(column, side), side)

    def pairs(self, frame: DataFrame, sides: tuple[int, int] = (LEFT, RIGHT)) -> DataFrame:
        """Returns the frame with the ids in `src` and `dst` replaced by nodes, as in `listed`."""
        return frame.withColumns({PAIR[n]: self.listed(PAIR[n], sides[n]) for n in (LEFT, RIGHT)})

    def value(self, node: object) -> object:
        """Returns the id of a node that was collected on the driver.

        In a two-sided graph it is text, as one path has nodes of both sides.
        """
        return str(node)[_DIGITS + 2 :] if self.two_sided else node

    def renamed(self, node: str, old: "NodeEncoding") -> Column:
        """Returns the named column's nodes, converted from the naming `old` to this one.

        Their ids must fit this naming's types.
        """
        if old == self:
            return F.col(node)
        left, right = (
            self.node(old.spelling(F.col(node)).cast(self.types[n]), n) for n in (LEFT, RIGHT)
        )
        return F.when(old.is_on(node, LEFT), left).otherwise(right)
