"""Detects, from the numbers alone, that the ends are not the first two columns.

The two ends of links come from one set of nodes, and are hardly ever equal within a row. A weight
or a time may have the same range as the ids, but then it equals them as often as chance predicts.
"""

from collections import Counter
from itertools import pairwise

from pe_spark._read.text.fields import Row, is_count

_FEWEST_ROWS, _FEWEST_NODES = 12, 8
_MISSED_LOOPS_THAT_CONVINCE = 10


class _Column:
    """A sampled column of integers, with the statistics by which two columns are compared."""

    def __init__(self, values: list[int]) -> None:
        self.values, self.counts = values, Counter(values)
        self.distinct = self.counts.keys()
        self.low, self.high = min(self.distinct), max(self.distinct)
        self.is_sorted = all(a <= b for a, b in pairwise(values))
        self.is_unique = len(self.distinct) == len(values)

    def loops_with(self, other: "_Column") -> int:
        """Returns the number of rows in which the two columns are equal."""
        return sum(a == b for a, b in zip(self.values, other.values, strict=True))

    def loops_by_chance(self, other: "_Column") -> float:
        """Returns the expected number of such rows if the columns were independent."""
        return sum(n * other.counts[value] for value, n in self.counts.items()) / len(self.values)

    def overlap(self, other: "_Column") -> float:
        """Returns the Jaccard similarity of the two columns' sets of values."""
        return len(self.distinct & other.distinct) / len(self.distinct | other.distinct)

    def spans_as(self, other: "_Column") -> bool:
        """Returns whether the minima, and the maxima, are within a fifth of the joint range."""
        span = max(self.high, other.high) - min(self.low, other.low)
        return max(abs(self.high - other.high), abs(self.low - other.low)) <= span / 5

    def could_link_to(self, other: "_Column") -> bool:
        """Returns whether the columns could be the ends: varied, alike, and seldom equal."""
        is_varied = min(len(self.distinct), len(other.distinct)) >= _FEWEST_NODES
        is_akin = self.overlap(other) >= 0.3 or self.spans_as(other)
        return is_varied and is_akin and self.loops_with(other) <= self.loops_by_chance(other) / 10

    def must_link_to(self, other: "_Column") -> bool:
        """Returns whether they could be, and overlap, and chance would often make them equal."""
        is_telling = self.loops_by_chance(other) >= _MISSED_LOOPS_THAT_CONVINCE
        return is_telling and self.overlap(other) >= 0.3 and self.could_link_to(other)


def likelier_ends(rows: list[Row]) -> tuple[int, int] | None:
    """Returns the likelier ends as column numbers from 1, or None if they may well be 1 and 2."""
    wide = [row for row in rows if len(row) > 2]
    if len(wide) < _FEWEST_ROWS or not all(is_count(row[2]) for row in wide):
        return None
    if not all(is_count(row[1]) for row in wide):
        return None
    second, third = (_Column([int(row[i]) for row in wide]) for i in (1, 2))
    if not all(is_count(row[0]) for row in wide):
        # A key, or a time with decimals. Users and items with a count look the same otherwise.
        return (2, 3) if second.must_link_to(third) else None
    first = _Column([int(row[0]) for row in wide])
    if third.is_sorted and third.is_unique:
        return None  # A time or a row's number.
    if second.could_link_to(third) and _is_no_node(first, second, third):
        return 2, 3
    return (1, 3) if first.could_link_to(third) and _is_relation(second, first, third) else None


def _is_no_node(first: _Column, second: _Column, third: _Column) -> bool:
    """Returns whether the first column seems to be a time or a row number, not an end."""
    low, high = min(second.low, third.low), max(second.high, third.high)
    is_outside = 2 * sum(low <= value <= high for value in first.distinct) <= len(first.distinct)
    if first.is_unique and not second.is_unique:
        # In a tree each node has one row too, but its parents are among them and come earlier.
        is_tree = all(a > b for a, b in zip(first.values, second.values, strict=True))
        return is_outside or second.must_link_to(third) or not (is_tree or second.spans_as(first))
    if second.must_link_to(third):
        return is_outside or not first.could_link_to(second)
    is_time = first.is_sorted and len(first.distinct) >= 5
    return is_time and is_outside and second.overlap(third) >= 0.3


def _is_relation(second: _Column, first: _Column, third: _Column) -> bool:
    """Returns whether the second column seems to be a relation type, as in a knowledge graph.

    Such a column has a few small numbers, and is between the ends.
    """
    pairs = len({*zip(first.values, second.values, strict=True)})
    if pairs == len(first.values) > len(first.distinct) * len(second.distinct) / 5 + _FEWEST_ROWS:
        # With so few values, some (head, relation) pair would repeat. (user, item) pairs do not.
        return False
    is_few = 3 * len(second.distinct) <= min(len(first.distinct), len(third.distinct))
    is_small = 2 * second.high < min(first.high, third.high)
    if first.must_link_to(third):
        return is_few or not first.could_link_to(second)
    return (
        is_few
        and is_small
        and (not second.is_sorted or len(second.distinct) == 1 or first.overlap(third) >= 0.5)
    )
