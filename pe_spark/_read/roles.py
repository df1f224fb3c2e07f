"""Gives each column of a table its role, from the flags, its name, its type and its values.

A table with one sensible reading is read. One with two stops the job, with the flags for each.
"""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read import names
from pe_spark._read.attribute_columns import ID, IGNORE, KINDS, OTHERS
from pe_spark._read.checks.attributes import attribute_type
from pe_spark._read.checks.comparing import Comparison, truth_of
from pe_spark._read.checks.ids import common_type, id_type
from pe_spark._read.checks.texts import matching
from pe_spark._read.columns import Column, find_column, listing, stated_column
from pe_spark._read.conditions import parse_condition
from pe_spark._read.ends import find_ends, test_link_columns
from pe_spark._read.table import Table, Trait
from pe_spark._read.time_columns import check_bound, find_time, stated_parts
from pe_spark._read.wanted import ReadRequest, Times

_SIGNED = r"(weight|rating|sign|vote|star|polarity|sentiment|trust)s?"
_MEASURES = r"w|(score|value|strength|rate)s?"
"""Alone, these name a sign too. After another word, as in `fraud_score`, they may or may not."""
_TYPES = (
    r"(event|action|activity|behaviou?r|interaction|relation|relationship|rel|predicate|verb|"
    r"reaction|feedback|edge|link)s?(type|name|kind|code|label)?"
)
_VAGUE_TYPES = ("type", "kind", "status", "outcome", "r")
_EVENT_WORDS = (
    r"(?i)(page|product|item)?[ _-]?(dis|un)?(view|click|like|buy|purchase|fav|"
    r"(add[ _-]?to[ _-]?)?cart|favou?rite|follow|friend|skip|return|refund|cancel|"
    r"impression|block|trust|hide)(s|d|ed)?|pv|bought|foe|enemy|(thumbs[ _-]?)?(up|down)(vote)?|"
    r"positive|negative|[-+]"
)
_OUTCOMES = (
    r"(click|like|dislike|buy|bought|purchas|convert|watch|view|accept|interact|match|rat|vot|"
    r"label|reward|positive|negative|relevant|response|feedback|success|weight|sign)\w*|y|target"
)
_VERDICTS = (
    r"label|response|answer|decision|rating|vote|sentiment|relevant|"
    r"(dis)?liked?|click(ed)?|bought|purchased|accepted|converted|watched"
)
"""Names under which even unknown words may be a yes and a no."""
_QUANTITIES = ("quantity", "qty")
"""Shops write a return as a negative one."""
_MOST_TYPES, _MOST_OUTCOMES = 30, 5
_SHOWN = 12


@dataclass(frozen=True)
class Roles:
    """The positions of the columns that are read, by what they are read for."""

    ends: tuple[int, ...]
    """One for each of `ReadRequest.ends`, in that order."""
    id_types: tuple[pa.DataType, ...] | None
    """The type of each end's ids, or None if that follows from how they are spelled."""
    description: str
    """All columns with their roles, for the log."""
    time: tuple[int, ...] = ()
    """The columns that together spell the time, such as a date and a time of day."""
    weight: int | None = None
    link_type: int | None = None
    signs: tuple[int, ...] = ()
    """The ratings and weights in which a negative number is a dislike."""
    label: int | None = None
    """The column that tells links, with a 1, from other pairs."""
    keep: tuple[Comparison, ...] = ()
    dislike: tuple[Comparison, ...] = ()
    types: tuple[int, ...] = ()
    """Unused columns that may hold types of event. All rows show whether they vary."""
    outcomes: tuple[int, ...] = ()
    """Unused columns that may say, by 1 and 0, whether an event happened."""
    attributes: Mapping[int, pa.DataType] = field(default_factory=dict)
    decimal_marks: Mapping[int, str] = field(default_factory=dict)
    names_test_links: bool = False
    has_escaped_ids: bool = False
    has_time_column: bool = False
    """Whether a column is named as a time, be it read or not."""

    @property
    def counted(self) -> list[int]:
        """The columns whose values are counted."""
        listed = [it.position for it in (*self.keep, *self.dislike) if not it.condition.is_ordering]
        return _sorted_set(*self.types, *self.outcomes, self.label, *listed)

    @property
    def positions(self) -> list[int]:
        """All the columns that are read, ascending."""
        compared = [own.position for own in (*self.keep, *self.dislike)]
        measures = self.weight, self.link_type, *self.signs, *self.attributes
        return _sorted_set(*self.ends, *self.time, *measures, *compared, *self.counted)


def assign_roles(table: Table, wanted: ReadRequest) -> Roles:
    """Returns the role of each column. Raises InputError if the table can be read in two ways."""
    columns = [Column(table, position) for position in range(len(table.names))]
    options, source = wanted.options, table.source

    def stated(key: str | None) -> Column | None:
        """Returns the column that a flag gives. A list need not have those of the links."""
        if key is None or (wanted.is_list and key.isdecimal() and any(table.names)):
            return None
        return find_column(columns, key) if wanted.is_list else stated_column(columns, key, source)

    def comparisons(name: str) -> tuple[Comparison, ...]:
        conditions = [parse_condition(name, text) for text in getattr(options, name) or ()]
        return tuple(
            Comparison(
                own.position, condition, own.decimal_mark, options.date_order or own.date_order
            )
            for condition in conditions
            if wanted.are_links and (own := stated(condition.column))
        )

    time = [*filter(None, map(stated, stated_parts(columns, options.time_column)))]
    weight = stated(options.weight_column)
    keep, dislike = comparisons("keep"), comparisons("dislike")
    ignored = [stated(key) for key in options.ignore_columns or ()]
    compared = [columns[own.position] for own in (*keep, *dislike)]
    for own in (*keep, *dislike):
        check_bound(columns[own.position], own.condition, source)
    link_type = _types_of_list(columns, wanted) if wanted.is_list else stated(options.type_column)
    free = [own for own in columns if own not in (*time, weight, link_type, *ignored)]
    ends = find_ends(table, columns, free, wanted, link_type)
    for name, column in (("weight", weight), ("type", link_type)):
        if column in ends:
            raise InputError(f"{source}: --{name}-column {column.key} names one of the ends.")
    free = [own for own in free if own not in ends]
    if wanted.times == Times.UNUSED:
        time = []
    elif not time:
        time = find_time(free, ends, wanted, source)

    signs = _signs(free, ends, weight, compared, source) if wanted.are_links else []
    undecided = [own for own in free if wanted.are_links and own not in (*time, *compared)]
    labels = [
        own
        for name in names.LABEL_NAMES
        for own in undecided
        if own.plain == name and not own.is_nested
    ]
    label = labels[0] if labels and options.labels is not False else None
    attributes = _attributes(table, columns, ends[0], wanted)
    end_roles = ("ids",) if len(ends) == 1 else ("source", "target", "test source", "test target")
    described: dict[str, Sequence[Column | None]]
    described = {role: [own] for role, own in zip(end_roles, ends, strict=False)}
    described |= {"type": [link_type], "time": time}
    described |= {"weight": [weight], "label": [label], "conditions on": compared}
    described |= {"dislike if negative": signs, "attributes": [*attributes]}
    return Roles(
        tuple(own.position for own in ends),
        None if Trait.SPELLED in table.traits else tuple(_id_type(table, own) for own in ends),
        _description(described, columns),
        tuple(own.position for own in time),
        weight.position if weight else None,
        link_type.position if link_type else None,
        tuple(own.position for own in signs),
        label.position if label else None,
        keep,
        dislike,
        types=tuple(own.position for own in undecided if _may_hold_types(own, ends)),
        outcomes=tuple(
            own.position for own in undecided if own not in labels and _may_hold_outcomes(own, ends)
        ),
        attributes={own.position: kind for own, kind in attributes.items()},
        decimal_marks={own.position: _decimal_mark(own, weight, source) for own in signs},
        names_test_links=Trait.NAMES_TEST_LINKS in table.traits or bool(test_link_columns(columns)),
        has_escaped_ids=Trait.OWN_OUTPUT in table.traits,
        has_time_column=any(own.plain in names.TIME_NAMES for own in columns),
    )


def _types_of_list(columns: list[Column], wanted: ReadRequest) -> Column | None:
    """Returns the column that has the name of the links' types, or a usual one, or their place."""
    if not (wanted.may_have_types and wanted.like and len(columns) > len(wanted.ends)):
        return None
    name, position = wanted.like.type_column
    if not any(own.name for own in columns):
        return columns[min(position, len(columns) - 1)] if len(wanted.ends) > 1 else columns[1]
    wanted_names = filter(None, (names.plain(name), "type", "kind"))
    named = (own for it in wanted_names for own in columns if own.plain == it)
    usual = (own for own in columns if re.fullmatch(_TYPES, own.plain))
    return next(named, None) or next(usual, None)


def _id_type(table: Table, column: Column) -> pa.DataType:
    kinds = table.types_of(column.position)
    return common_type(id_type(kind, str(column), table.source) for kind in kinds)


def _signs(
    free: list[Column],
    ends: tuple[Column, ...],
    weight: Column | None,
    compared: list[Column],
    source: str,
) -> list[Column]:
    """Returns the weight, the columns named like ratings, and a third column that has no name.

    Raises if negative numbers stand under a name that may or may not be that of a rating.
    """
    named = []
    for column in free:
        words = names.words(column.name)
        is_signed = any(re.fullmatch(_SIGNED, word) for word in words)
        is_measure = bool(words and re.fullmatch(_MEASURES, words[-1]))
        if not (is_signed or is_measure or column.plain in _QUANTITIES):
            continue
        if len(words) > 1 and _is_about_a_node(column, ends):
            continue
        if is_signed or (is_measure and len(words) == 1):
            named.append(column)
        elif column not in compared and (column.numbers < 0).any():
            raise InputError(
                f"{source}: are the negative numbers in {column} dislikes? If so, give --dislike "
                f"{shlex.quote(f'{column.key}<0')}. Otherwise give --ignore-columns "
                f"{column.argument}."
            )
    follows_ends = {own.position for own in ends} == {0, 1} and weight is None
    third = [own for own in free if follows_ends and own.position == 2 and not own.name]
    numeric = [own for own in (*named, *third) if own.has_numbers or not len(own.present)]
    return [*([weight] if weight else []), *(own for own in numeric if not own.has_timestamps)]


def _is_about_a_node(column: Column, ends: tuple[Column, ...]) -> bool:
    return len(column.distinct) > 2 and any(map(column.describes, ends))


def _decimal_mark(column: Column, weight: Column | None, source: str) -> str:
    """Returns the column's decimal mark. Raises if it is the weight, and its commas are unclear."""
    unclear = column.distinct.filter(matching(column.distinct, r"[1-9]\d{0,2},\d{3}"))
    if column is weight and len(unclear) and not column.decimal_mark:
        raise InputError(
            f"{source}: the comma in the weight {unclear[0].as_py()!r} could mark decimals or "
            "thousands. Write weights with a decimal point, and without separators of thousands."
        )
    return column.decimal_mark


def _may_hold_types(column: Column, ends: tuple[Column, ...]) -> bool:
    """Returns whether the name or the values are those of types of event, such as view and buy."""
    is_few = len(column.distinct) <= _MOST_TYPES
    if column.is_nested:
        return False
    if is_few and matching(column.distinct, _EVENT_WORDS).any():
        return True
    if _has_outcomes_in_words(column, ends):
        return True
    if re.fullmatch(_TYPES, column.plain):
        is_key = names.sounds_like_an_id(column.name) and not column.plain.endswith("type")
        is_varied = len(column.distinct) > max(len(column.texts) / 2, _MOST_TYPES)
        return not (is_key and column.is_unique) and not is_varied and not column.has_timestamps
    return column.plain in _VAGUE_TYPES and is_few and not _only_describes(column, ends)


def _has_outcomes_in_words(column: Column, ends: tuple[Column, ...]) -> bool:
    """Returns whether a few words recur under a name such as `liked`, in whatever language."""
    words, values = names.words(column.name), column.distinct[: _MOST_OUTCOMES + 1].to_pylist()
    if not words or not re.fullmatch(_VERDICTS, words[-1]) or len(values) > _MOST_OUTCOMES:
        return False
    # With two values under a bare name, everyone may just have rejected the same items.
    is_of_a_node = (_only_describes if len(words) > 1 else _is_about_a_node)(column, ends)
    is_worded = None in map(truth_of, values) and not (column.has_numbers or column.has_dates)
    return is_worded and not (column.is_unique or is_of_a_node)


def _may_hold_outcomes(column: Column, ends: tuple[Column, ...]) -> bool:
    """Returns whether the sampled values are all like 1 and 0, and may not just describe a node."""
    values = column.distinct[:4].to_pylist()
    if len(values) > 3 or None in map(truth_of, values):
        return False
    if any(re.fullmatch(_OUTCOMES, word) for word in names.words(column.name)):
        return True
    is_other = not values or column.plain in (*names.TIME_NAMES, *names.VAGUE_TIME_NAMES, "rank")
    is_key = column.counts_rows and (column.position == 0 or names.sounds_like_an_id(column.name))
    return not (is_other or is_key or _only_describes(column, ends))


def _only_describes(column: Column, ends: tuple[Column, ...]) -> bool:
    """Returns whether the sample shows the values to go with a node, as a user's country does."""
    return len(column.distinct) > 1 and any(map(column.describes, ends))


def _attributes(
    table: Table, columns: list[Column], ids: Column, wanted: ReadRequest
) -> dict[Column, pa.DataType]:
    """Returns the attributes to read, with their types. pandas' and R's row numbers are none."""
    if wanted.attributes is None:
        return {}
    stated, source = {}, table.source
    for key, kind in wanted.attributes:
        own = next((it for it in columns if it.name == key), None) or find_column(columns, key)
        if key != OTHERS and own is None:
            kinds = f" A kind after a colon is one of: {', '.join([*KINDS, ID, IGNORE])}."
            raise InputError(
                f"{source} has no column {key!r}. {listing(columns)}{kinds if ':' in key else ''}"
            )
        stated[own] = kind
    takes_others, has_header = None in stated, any(table.names)
    chosen = [
        own
        for own in columns
        if own is not ids and stated.get(own) != IGNORE
        if own in stated or (takes_others and not (has_header and own.plain in names.NAMELESS))
    ]
    if len({own.key for own in chosen}) < len(chosen):
        raise InputError(f"{source} has two columns of one name. Its first row must name them all.")
    return {own: _attribute_type(table, own) for own in chosen}


def _attribute_type(table: Table, column: Column) -> pa.DataType:
    stored = [kind for kind in table.types_of(column.position) if not pa.types.is_null(kind)]
    found = {attribute_type(kind, column.key, table.source) for kind in stored or [pa.string()]}
    if len(found) > 1:
        raise InputError(f"{table.source}: column {column} differs between files.")
    return found.pop()


def _description(roles: Mapping[str, Sequence[Column | None]], columns: list[Column]) -> str:
    """Returns the roles in words, as in "source 'user'; target 'item'; unused 'note'"."""
    listed = {role: [*dict.fromkeys(filter(None, own))] for role, own in roles.items()}
    used = {column for own in listed.values() for column in own}
    listed["unused"] = [
        own for own in columns if own not in used and (own.name or len(own.present))
    ]
    return "; ".join(
        f"{role} {', '.join(map(str, own[:_SHOWN]))}"
        + (f" and {len(own) - _SHOWN:,} more" if len(own) > _SHOWN else "")
        for role, own in listed.items()
        if own
    )


def _sorted_set(*positions: int | None) -> list[int]:
    return sorted({position for position in positions if position is not None})
