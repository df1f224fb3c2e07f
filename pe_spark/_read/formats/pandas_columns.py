"""Chooses the columns of a pandas DataFrame or Series, whose ids may be in its index."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pe_spark._base.errors import InputError
from pe_spark._read.columns import named_ends, plain, sounds_like_no_end, user_and_item
from pe_spark._read.formats.typed import ChosenColumns, choose
from pe_spark._read.wanted import ReadRequest

log = logging.getLogger(__name__)

Named = list[tuple[str, Any]]
"""Columns or levels of an index, each with its name."""


def is_table(source: Any, ends: int) -> bool:
    """Returns whether this is a pandas object with named columns, for rows of so many ids.

    A Series is one if its index may hold ids. Otherwise it is a list of its values.
    """
    if not hasattr(source, "iloc"):
        return False
    if source.ndim == 2:
        return True
    if ends == 1:
        return source.name is not None and any(name is not None for name in source.index.names)
    holds_pairs = len(source) and hasattr(source.iloc[0], "__len__")
    holds_pairs = holds_pairs and not isinstance(source.iloc[0], str)
    return not holds_pairs and bool(columns_and_levels(source)[1])


def columns_and_levels(table: Any) -> tuple[Named, Named]:
    """Returns the columns, and the levels of the index that may hold data.

    A single level without a name only labels the rows, and one named as a column repeats it.
    """
    if table.ndim == 1:
        table = table.to_frame("weight" if table.name is None else table.name)
    columns = [(str(name), table.iloc[:, n]) for n, name in enumerate(table.columns)]
    levels = [
        (f"level_{n}" if name is None else str(name), table.index.get_level_values(n))
        for n, name in enumerate(table.index.names)
        if name is not None or table.index.nlevels > 1
    ]
    return columns, [(name, values) for name, values in levels if name not in dict(columns)]


def choose_columns(table: Any, wanted: ReadRequest, source: str) -> tuple[ChosenColumns, list[Any]]:
    """Returns the choice among the columns and the index, and the values at each of its positions.

    Flags and usual names decide first. If the columns and the index could both hold the ends, a
    warning says which were taken: a named index beside columns of numbers, as `groupby` leaves
    them, and otherwise the columns. Raises InputError if neither can.
    """
    columns, levels = columns_and_levels(table)
    are_named = _name_the_ends([name for name, _ in columns], wanted)
    if are_named and len(wanted.ends) == 1:
        levels = []

    def preferring(first: Named, second: Named) -> tuple[ChosenColumns, list[Any]]:
        choice = choose([name for name, _ in first], wanted, source, [name for name, _ in second])
        return choice, [values for _, values in (*first, *second)]

    if not levels or are_named or wanted.states_ends:
        return preferring(columns, levels)
    if len(wanted.ends) == len(columns) == 1:
        # Even an index called `id` may only label the rows of a list of nodes.
        with suppress(InputError):  # the column is named like a count or a weight
            return _with_warning(preferring(columns, []), wanted, source)
    try:
        in_columns = preferring(columns, levels)
    except InputError:
        return preferring(levels, columns)
    ends = in_columns[0].columns.ends
    if max(ends) >= len(columns):
        return preferring(levels, columns)
    keys = [
        name
        for name, values in levels
        if values.dtype.kind not in "mM" and not sounds_like_no_end(name)
    ]
    if not keys:
        return in_columns
    if _name_the_ends(keys, wanted):
        return preferring(levels, columns)
    chosen = in_columns
    if len(keys) == len(ends):
        numbers = [columns[end][1] for end in ends if columns[end][1].dtype.kind in "iuf"]
        if any((values.dropna() % 1 != 0).any() for values in numbers):
            return preferring(levels, columns)
        if len(ends) > 1 and len(numbers) == len(ends) and None not in table.index.names:
            chosen = preferring(levels, columns)
    return _with_warning(chosen, wanted, source)


def _with_warning(
    chosen: tuple[ChosenColumns, list[Any]], wanted: ReadRequest, source: str
) -> tuple[ChosenColumns, list[Any]]:
    """Returns the choice, after a warning that says where the ids are read from."""
    taken = " and ".join(repr(chosen[0].roles[end]) for end in wanted.ends)
    log.warning(
        f"{source} could have its ids in its index or in its columns. They are read from {taken}. "
        f"{wanted.columns_remedy}"
    )
    return chosen


def _name_the_ends(names: Sequence[str], wanted: ReadRequest) -> bool:
    """Returns whether the ends are among these names, as usual names or as those of the links."""
    of_links = {plain(name) for name in wanted.like.end_names} if wanted.like else set()
    if len(of_links & {plain(name) for name in names}) >= len(wanted.ends):
        return True
    return bool(named_ends(names, wanted) or (len(wanted.ends) == 2 and user_and_item(names)))
