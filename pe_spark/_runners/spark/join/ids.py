"""Users' ids as the nodes of the join engine.

In a two-sided graph one column must hold the ids of both sides, which may differ in type. So
there a node is text that starts with its side, and sorts within the side as its id does.
"""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, StringType

from pe_spark._core.graph.ids import LEFT, RIGHT

PAIR = ["src", "dst"]
_DIGITS = 38


@dataclass(frozen=True)
class Naming:
    types: tuple[DataType, DataType]
    two_sided: bool

    def node(self, column: Column, side: int) -> Column:
        """From an id of the side's own type."""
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
        if not self.two_sided:
            return node.cast("string")
        return node.substr(F.lit(_DIGITS + 3), F.length(node))

    def id_of(self, node: Column, side: int) -> Column:
        return self.spelling(node).cast(self.types[side]) if self.two_sided else node

    def is_on(self, node: str, side: int) -> Column:
        return F.col(node).startswith(str(side)) if self.two_sided else F.lit(True)

    def fitted(self, column: str, side: int) -> Column:
        """The id in the side's type, or null if no id of that type is spelled so, as with 007."""
        text = F.col(column).cast("string")
        if self.types[side] == StringType():
            return text
        number = F.expr(f"try_cast(cast({column} as string) as {self.types[side].simpleString()})")
        return F.when(number.cast("string") == text, number)

    def listed(self, column: str, side: int) -> Column:
        """The node for an id of any type, or null."""
        return self.node(self.fitted(column, side), side)

    def pairs(self, frame: DataFrame) -> DataFrame:
        return frame.withColumns({PAIR[n]: self.listed(PAIR[n], n) for n in (LEFT, RIGHT)})

    def value(self, node: object) -> object:
        """A collected node's id. On two sides it is text, as paths run through both."""
        return str(node)[_DIGITS + 2 :] if self.two_sided else node

    def renamed(self, node: str, old: "Naming") -> Column:
        """Returns what a node of an old naming is called in this one, which its id must fit."""
        if old == self:
            return F.col(node)
        left, right = (
            self.node(old.spelling(F.col(node)).cast(self.types[n]), n) for n in (LEFT, RIGHT)
        )
        return F.when(old.is_on(node, LEFT), left).otherwise(right)
