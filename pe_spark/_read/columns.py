"""A table's columns, with what their sampled values show. Positions count from 0."""

import shlex
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._read import names
from pe_spark._read.checks.ids import WHOLE_NUMBER
from pe_spark._read.checks.numbers import decimal_mark, numbers
from pe_spark._read.checks.texts import as_texts, is_text, matching, plain_array, present
from pe_spark._read.checks.times import (
    DATE,
    DATE_AS_A_NUMBER,
    HOUR,
    TIME_OF_DAY,
    are_like_times,
    fitting_orders,
    without_midnight,
)
from pe_spark._read.table import Table

_MOSTLY = 0.75
"""The share of a sample that decides what a column holds. The other values may be bad rows."""


class Column:
    """One column of a table. What its sample shows is worked out on first use."""

    def __init__(self, table: Table, position: int) -> None:
        self.position, self.name = position, table.names[position]
        self.plain = names.plain(self.name)
        self.is_folder = position >= len(table.names) - table.folders
        self.is_nested = any(map(pa.types.is_nested, table.types_of(position)))
        self._sample = table.sample[position]

    def __str__(self) -> str:
        return repr(self.name) if self.name else str(self.position + 1)

    @property
    def key(self) -> str:
        """The name, or else the number from 1, by which a flag gives this column."""
        return self.name or str(self.position + 1)

    @property
    def argument(self) -> str:
        """The `key`, quoted for a shell."""
        return shlex.quote(self.key)

    @cached_property
    def texts(self) -> pa.Array:
        """The sampled values as text, with null for a missing one."""
        return present(as_texts(self._sample))

    @cached_property
    def present(self) -> pa.Array:
        """The `texts` that are not missing."""
        return self.texts.drop_null()

    @cached_property
    def distinct(self) -> pa.Array:
        """The distinct `present` values."""
        return pc.unique(self.present)

    @cached_property
    def decimal_mark(self) -> str:
        """The decimal mark of the column's numbers, or "" if the sample shows none."""
        return decimal_mark(self.distinct)

    @cached_property
    def numbers(self) -> Floats:
        """The `present` values as numbers, with NaN for the others."""
        if not len(self.present):
            return np.zeros(0)
        values = plain_array(self._sample).filter(self.texts.is_valid())
        return numbers(self.present if is_text(values.type) else values, self.decimal_mark)

    @cached_property
    def has_numbers(self) -> bool:
        """Whether the values are numbers."""
        return self._mostly(~np.isnan(self.numbers))

    @cached_property
    def has_integers(self) -> bool:
        """Whether the values are whole numbers."""
        return self._mostly(matching(self.present, WHOLE_NUMBER)) and not self.has_fractions

    @property
    def has_fractions(self) -> bool:
        """Whether the values are numbers, and some are not whole."""
        return self.has_numbers and bool((self.numbers > np.floor(self.numbers)).any())

    @cached_property
    def has_dates(self) -> bool:
        """Whether the values are dates."""
        return self._mostly(matching(self.present, DATE))

    @property
    def has_dates_as_numbers(self) -> bool:
        """Whether the values are like 20240131."""
        return self._mostly(matching(self.present, DATE_AS_A_NUMBER))

    @property
    def has_bare_dates(self) -> bool:
        """Whether the values are dates, and none has a time of day other than midnight."""
        has_clock = matching(without_midnight(self.present), r".*(:|\dT\d|\d{9}).*").any()
        return (self.has_dates or self.has_dates_as_numbers) and not has_clock

    @cached_property
    def has_times_of_day(self) -> bool:
        """Whether the values are like 15:04 or, under the name `hour`, like 15."""
        is_hour = self.plain == "hour" and self.has_integers
        return self._mostly(matching(self.present, HOUR if is_hour else TIME_OF_DAY))

    @property
    def date_order(self) -> str | None:
        """The only order of day, month and year that fits the sampled dates, or None."""
        orders = fitting_orders(self.distinct) if self.has_dates else []
        return orders[0] if len(orders) == 1 else None

    @cached_property
    def has_timestamps(self) -> bool:
        """Whether the values are dates, or numbers that look like times and are no ids."""
        is_id = names.sounds_like_an_id(self.name) or names.sounds_like_a_node(self.name)
        is_id = is_id and self.plain not in names.SPANS
        is_time = are_like_times(self.numbers, self.present)
        return self.has_dates or (self._mostly(is_time) and not is_id)

    @property
    def is_unique(self) -> bool:
        """Whether every sampled row has a value of its own."""
        return len(self.distinct) == len(self.texts)

    @property
    def counts_rows(self) -> bool:
        """Whether the values go up in steps of 1, from 0 or 1."""
        steps = self.numbers - np.arange(len(self.numbers))
        return bool(len(steps)) and steps[0] in (0, 1) and bool((steps == steps[0]).all())

    @cached_property
    def codes(self) -> Ints:
        """For each sampled row, a number that stands for its value."""
        coded = pc.dictionary_encode(self.texts, null_encoding="encode")
        return np.asarray(coded.indices, np.int64)

    def describes(self, node: "Column") -> bool:
        """Returns whether nodes recur in the column `node`, and always with the same value here."""
        nodes = len(np.unique(node.codes))
        return len(np.unique(node.codes << 32 | self.codes)) == nodes < len(self.codes)

    def _mostly(self, holds: np.ndarray) -> bool:
        return bool(len(holds)) and bool(holds.mean() >= _MOSTLY)


def find_column(columns: Sequence[Column], key: str) -> Column | None:
    """Returns the column that a flag gives by name or by number from 1, or None.

    Case and types are ignored if there is no exact match and only one column then matches.
    """
    if key.isdecimal():
        return columns[int(key) - 1] if 1 <= int(key) <= len(columns) else None
    wanted = names.untyped(key).lower()
    alike = [own for own in columns if names.untyped(own.name).lower() == wanted]
    return next((own for own in alike if own.name == key or len(alike) == 1), None)


def stated_column(columns: Sequence[Column], key: str, source: str) -> Column:
    """Returns what `find_column` does. Raises InputError if there is no such column."""
    if found := find_column(columns, key):
        return found
    raise InputError(f"{source} has no column {key!r}. {listing(columns)}")


def listing(columns: Sequence[Column]) -> str:
    """Returns a sentence for an error, which lists the first 30 columns."""
    if not any(own.name for own in columns):
        return f"It has no header, so its columns go by the numbers 1 to {len(columns)}."
    return f"Its columns are: {', '.join(map(str, columns[:30]))}."
