"""Finds the columns that hold ids. Where two readings are sensible, it stops and names both."""

from collections import Counter
from collections.abc import Sequence

from pe_spark._base.errors import InputError
from pe_spark._read import names
from pe_spark._read.attribute_columns import ID
from pe_spark._read.columns import Column, find_column, listing, stated_column
from pe_spark._read.names import Naming
from pe_spark._read.table import Table, Trait
from pe_spark._read.wanted import NEGATIVE_OF_A_LINK, ReadRequest

Ends = tuple[Column, ...]

_NO_END_NAMES = {*names.TIME_NAMES, *names.VAGUE_TIME_NAMES, *names.WEIGHT_NAMES}
_NO_END_NAMES |= {
    *names.LABEL_NAMES,
    *names.NAMELESS,
    "index",
    "row",
    "rank",
    "type",
    "relationship",
}
_MOST_UNNAMED_COLUMNS = 6
_FEWEST_NODES = 8
"""Fewer distinct numbers in a column are no sign that it holds nodes."""


def find_ends(
    table: Table,
    columns: list[Column],
    free: list[Column],
    wanted: ReadRequest,
    link_type: Column | None,
) -> Ends:
    """Returns the column for each of `wanted.ends`. `free` are those that no flag has taken."""
    options, source = wanted.options, table.source
    untyped = [own for own in columns if own is not link_type]
    if Trait.ENDS_FIRST in table.traits:
        return tuple(columns[: len(wanted.ends)])
    if len(wanted.ends) == 1:
        return (_id_column(table, untyped, wanted),)
    if wanted.states_ends:
        keys = str(options.source_column), str(options.target_column)
        first, second = (stated_column(columns, key, source) for key in keys)
        if first is second:
            raise InputError("--source-column and --target-column name the same column.")
        return first, second
    test_link = test_link_columns(columns)
    free = [own for own in free if own not in test_link]
    if any(own.name and not own.is_folder for own in columns[:2]):
        readings = _named_ends(free, wanted) or _remaining_ends(table, free, wanted)
    else:
        readings = _ends_as_in_links(columns, wanted) or _unnamed_ends(table, untyped, wanted)
    if len(readings) == 1:
        return readings[0] + (test_link if wanted.ends == NEGATIVE_OF_A_LINK else ())
    remedy = wanted.columns_remedy
    if readings and not wanted.is_list:
        flags = [f"--source-column {a.argument} --target-column {b.argument}" for a, b in readings]
        remedy = f"Give {', or '.join(flags[:4])}."
    raise InputError(f"{source}: which columns hold the ids? {listing(columns)} {remedy}")


def test_link_columns(columns: Sequence[Column]) -> Ends:
    """Returns the columns `pos_src` and `pos_dst`, or nothing unless both are there."""
    found = [own for name in ("possrc", "posdst") for own in columns if own.plain == name]
    return tuple(found) if len(found) == 2 else ()


def _named_ends(columns: list[Column], wanted: ReadRequest) -> list[Ends]:
    """Returns each pair of columns whose names say that they are a source and a target."""
    own_names = [own.name for own in columns]
    theirs = wanted.like.end_names if wanted.like else ()
    as_in_links = [
        own for name in theirs if name for own in columns if own.plain == names.plain(name)
    ]
    if len({*as_in_links}) == len(as_in_links) == 2:
        return [tuple(as_in_links)]

    usual = [(columns[a], columns[b]) for a, b in names.usual_pairs(own_names)]
    spans = [pair for pair in usual if pair[0].plain in names.SPANS]
    sides = [(columns[a], columns[b]) for a, b in names.user_item_pairs(own_names)]
    if theirs and names.user_item_pairs(theirs) == [(1, 0)]:
        sides = [(item, user) for user, item in sides]
    elif not wanted.is_list and not wanted.may_have_sides:
        sides = [(a, b) if a.position < b.position else (b, a) for a, b in sides]
    readings: list[Ends] = [pair for pair in (*usual, *sides) if pair not in spans]
    for pair in spans:
        are_times = any(own.has_timestamps for own in pair) or (
            readings and pair[0].plain == "start"
        )
        earlier = [own for own in columns[: columns.index(pair[0])] if _may_hold_ids(own)]
        if not are_times:
            readings += [pair, *([tuple(earlier[:2])] if len(earlier) > 1 and not readings else [])]
    if readings:
        namings = [Naming.ONE_KIND] if sides else [Naming.ONE_KIND, Naming.TWO_KINDS]
        rivals = [pair for naming in namings for pair in names.known_pairs(own_names, naming)]
        return readings + _rivals([(columns[a], columns[b]) for a, b in rivals], readings)
    numbered = [(columns[a], columns[b]) for a, b in names.numbered_pairs(own_names)]
    readings = [pair for pair in numbered if all(map(_may_hold_ids, pair))]
    if not readings:
        return [(columns[a], columns[b]) for a, b in names.known_pairs(own_names, Naming.ONE_KIND)]
    # Numbered columns may be the lines of an address, after the real ends.
    earlier = columns[: columns.index(readings[0][0])]
    keys = [it for it in earlier if names.sounds_like_a_node(it.name) or _is_recurring_key(it)]
    return readings + ([tuple(keys[:2])] if len(keys) > 1 else [])


def _rivals(pairs: list[Ends], readings: list[Ends]) -> list[Ends]:
    """Returns the pairs that are further readings. A column that describes an end is in none."""
    ends = {end for reading in readings for end in reading}

    def may_be_an_end(column: Column) -> bool:
        return column in ends or (_may_hold_ids(column) and not any(map(column.describes, ends)))

    return [pair for pair in pairs if {*pair} - ends and all(map(may_be_an_end, pair))]


def _is_recurring_key(column: Column) -> bool:
    return names.sounds_like_an_id(column.name) and not column.is_unique


def _remaining_ends(table: Table, columns: list[Column], wanted: ReadRequest) -> list[Ends]:
    """Returns the only two columns that may hold ids, if there are such, the file's own first."""
    own = [column for column in columns if not column.is_folder]
    if len(own) == 2 and not any(it.plain in _NO_END_NAMES or it.has_dates for it in own):
        found = own
    else:
        found = [column for column in columns if _may_hold_ids(column)]
        if len(found) > 2:
            found = [column for column in found if not column.has_timestamps]
        if len(found) == 3 and len(table.index) == 2:
            found = [column for column in found if column.name in table.index]
        in_files = [column for column in found if not column.is_folder]
        found = in_files if len(in_files) == 2 else found
        # Two ids such as 5311.10 may as well be the ends.
        keys = [it for it in columns if it.has_fractions and names.words(it.name)[-1:] == ["id"]]
        found += keys if len(keys) > 1 and found else []
    if len(found) != 2:
        return []
    _refuse_unknown_order(table, wanted)
    return [tuple(found)]


def _may_hold_ids(column: Column) -> bool:
    is_measure = column.has_fractions or column.has_dates
    return column.plain not in _NO_END_NAMES and not is_measure


def _refuse_unknown_order(table: Table, wanted: ReadRequest) -> None:
    """Raises if a list could have the usual order, or the links' with the target first."""
    is_ordered = wanted.options.directed or wanted.options.bipartite
    if is_ordered and wanted.like and wanted.like.is_target_first:
        raise InputError(
            f"{table.source}: which column is the source? In the links it comes after the target. "
            f"{wanted.columns_remedy}"
        )


def _ends_as_in_links(columns: list[Column], wanted: ReadRequest) -> list[Ends]:
    """Returns the columns of a list that have the numbers which flags gave for the links."""
    keys = wanted.options.source_column or "", wanted.options.target_column or ""
    found = [own for key in keys if key.isdecimal() and (own := find_column(columns, key))]
    return [tuple(found)] if len(found) == 2 else []


def _unnamed_ends(table: Table, columns: list[Column], wanted: ReadRequest) -> list[Ends]:
    """Returns the first two columns of a table without a header, and any likelier pair."""
    _refuse_unknown_order(table, wanted)
    own = [column for column in columns if not column.is_folder]
    # Spark leaves a partition column out of the files, even if it is one of the ends.
    folders = [it for it in columns if it.is_folder and names.sounds_like_a_node(it.name)]
    if len(own) == 1 and len(folders) == 1:
        is_target = names.is_target_name(folders[0].name)
        return [(own[0], folders[0]) if is_target else (folders[0], own[0])]
    if folders or not 2 <= len(own) <= _MOST_UNNAMED_COLUMNS:
        return []
    if len(own) == 2:
        return [] if own[0].has_dates != own[1].has_dates else [tuple(own)]
    first, second, third = own[:3]
    if first.has_timestamps != second.has_timestamps:
        third = next((column for column in own[2:] if not column.has_fractions), third)
    if first.has_timestamps != second.has_timestamps and not third.has_timestamps:
        return [(first, second), (second if first.has_timestamps else first, third)]
    rivals = [
        (a, third) for a, b in ((second, first), (first, second)) if _is_likelier(a, third, b)
    ]
    return [(first, second), *rivals]


def _is_likelier(end: Column, third: Column, other: Column) -> bool:
    """Returns whether the third column seems to be the partner of `end`, and `other` does not.

    Two ends share their nodes, and are hardly ever equal in a row. A weight or a time may have the
    same range as the ids, but then equals them as often as chance predicts.
    """
    if third.has_timestamps or third.has_fractions or third.has_numbers != end.has_numbers:
        return False
    shared, shared_by_other = _shared(end, third), _shared(end, other)
    if not third.has_numbers or not other.has_numbers:
        # A few words between two columns of ids are types of link.
        is_type = other.position == 1 and not other.has_numbers and not shared_by_other
        return shared > shared_by_other or (is_type and len(other.distinct) < len(third.distinct))
    if min(len(end.distinct), len(third.distinct)) < _FEWEST_NODES or third.counts_rows:
        return False
    is_tree = len(other.numbers) == len(end.numbers) and (other.numbers > end.numbers).all()
    if other.position == 0 and other.counts_rows and not is_tree:
        return True
    own, theirs = (Counter(column.texts.to_pylist()) for column in (end, third))
    by_chance = sum(count * theirs[value] for value, count in own.items()) / len(end.texts)
    loops = sum(a == b for a, b in zip(end.texts.to_pylist(), third.texts.to_pylist(), strict=True))
    return shared >= max(0.3, 1.5 * shared_by_other) and loops <= by_chance / 10


def _shared(one: Column, other: Column) -> float:
    """Returns the Jaccard similarity of two columns' sets of values."""
    own, theirs = ({*column.distinct.to_pylist()} for column in (one, other))
    return len(own & theirs) / max(len(own | theirs), 1)


def _id_column(table: Table, columns: list[Column], wanted: ReadRequest) -> Column:
    """Returns the column of ids in a list of nodes or a table of attributes."""
    for key, kind in wanted.attributes or ():
        if kind == ID:
            return stated_column(columns, key, table.source)
    readings = _named_ids(table, columns, wanted)
    if not readings and wanted.attributes is not None:
        readings = _first_and_rival_ids(columns)
    elif not readings:
        readings = [own for own in columns if len(columns) == 1 or _may_hold_ids(own)]
        readings = readings or (columns[:1] if wanted.options.delimiter else [])
    if len(readings) == 1:
        return readings[0]
    remedy = wanted.columns_remedy
    if wanted.attributes is not None:
        choices = " or ".join(f"{own.key}:id" for own in readings[:4])
        remedy = f"Give {choices} among the attributes' columns."
    elif not any(own.name for own in columns):
        remedy = (
            "Add the header 'id' above the ids, or take the first column with --list-delimiter."
        )
    raise InputError(f"{table.source}: which column holds the ids? {listing(columns)} {remedy}")


def _named_ids(table: Table, columns: list[Column], wanted: ReadRequest) -> list[Column]:
    """Returns the columns that are named as the ids. Raises if they are those of the other side."""
    theirs = wanted.like.end_names if wanted.like else ()
    is_two_sided = bool(wanted.like and wanted.like.two_sided)
    is_by_side = is_two_sided or wanted.may_have_types
    own_side = [name for name in (theirs[wanted.side :][:1] if is_by_side else theirs) if name]
    nodes = [own for own in columns if own.name and names.sounds_like_a_node(own.name)]
    if alike := [own for name in own_side for own in columns if own.plain == names.plain(name)]:
        return alike[:1]
    usual = names.NODE_NAMES if wanted.attributes is None else names.NODE_NAMES[:3]
    usual_ids = [own for name in usual for own in columns if own.plain == name][:1]
    akin = [own for own in nodes if any(names.are_of_one_kind(own.name, it) for it in own_side)]
    if wanted.attributes is not None:
        # `id,author` describes books by their authors, and `id,user` may count a table's rows.
        akin = [own for own in akin if own.is_unique or own.position == 0] if not usual_ids else []
    if akin:
        return akin[:1]
    if usual_ids:
        others = [
            own for own in nodes if own not in usual_ids and own.plain not in ("name", *usual)
        ]
        return usual_ids + (others if wanted.attributes is None else [])
    if len(table.index) == 1:
        return [own for own in columns if own.name in table.index]
    other_side = theirs[1 - wanted.side] if is_two_sided else ""
    if other_side and names.are_of_one_kind(columns[0].name, other_side):
        flags = "--side says whose ids --nodes and --targets list"
        if wanted.attributes is not None:
            flags = "--attributes is for the sources, and --target-attributes for the targets"
        raise InputError(
            f"{table.source} has ids in {columns[0]}, but is read for the nodes in "
            f"{own_side[0]!r}. {flags}."
        )
    return []


def _first_and_rival_ids(columns: list[Column]) -> list[Column]:
    """Returns the first column of a table of attributes, and others that may as well be its ids."""
    first, *others = columns

    def is_named(own: Column) -> bool:
        return names.sounds_like_an_id(own.name) or names.sounds_like_a_node(own.name)

    if is_named(first) or not any(own.name for own in columns):
        return [first]
    only_counts = first.plain in names.NAMELESS and first.has_integers
    return [first] + [
        own
        for own in others
        if own.is_unique and not own.has_fractions
        if is_named(own) or only_counts or (first.has_numbers and own.has_integers)
    ]
