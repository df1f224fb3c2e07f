"""Chooses the columns that hold a link's ends, time, weight and label.

The choice follows the user's flags, and otherwise the columns' names. Positions count from 0, while
the column numbers in flags and messages count from 1.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from pe_spark._base.errors import InputError, NoTimesError
from pe_spark._read.attribute_columns import ID, IGNORE, KINDS, OTHERS
from pe_spark._read.checks.attributes import role_of
from pe_spark._read.wanted import NEGATIVE_OF_A_LINK, ReadRequest

log = logging.getLogger(__name__)

_NAMELESS = ("", "unnamed0", "indexlevel0")
"""The plain names of the column in which pandas or R wrote an index that had no name."""
_END_NAMES = [
    ("source", "target"),
    ("src", "dst"),
    ("from", "to"),
    ("node1", "node2"),
    ("start", "end"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "target"),
    ("origin", "destination"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("id1", "id2"),
    ("nodea", "nodeb"),
]
# Disciplines disagree on which of these is the source, so they are taken in the file's order.
_UNORDERED_END_NAMES = [("head", "tail"), ("subject", "object"), ("headentity", "tailentity")]
END_WORDS = {end for pair in (*_END_NAMES, *_UNORDERED_END_NAMES) for end in pair}
_SPANS = ("from", "to", "start", "end")
_NODE_NAMES = ("id", "node", "vertex", "src", "source", "target", "dst", "name", "label")
_ID_NAMES = ("id", "node", "vertex")
_TIME_NAMES = {"time", "timestamp", "ts", "t", "date", "datetime", "createdat", "created", "when"}
_TIME_NAMES |= {"unixtime", "unixts", "epoch", "year", "day"}
_WEIGHT_NAMES = {"weight", "weights", "w", "value", "count", "rating", "score", "strength"}
_OTHER_NAMES = {"", "unnamed0", "index", "rank", "type", "label", "relationship"}
_THINGS = "user|item|product|customer|gene|protein|author|paper|person|page|account|name|vertex"
_LABEL_NAMES = ("label", "islink", "isedge", "linked", "exists", "linkexists", "edgeexists")
USERS = r"(user|customer|client|member|visitor|buyer|shopper|viewer|listener|reader|reviewer|u)"
ITEMS = (
    r"(item|product|movie|film|book|song|track|artist|album|article|video|game|business|venue|"
    r"place|poi|anime|recipe|sku|asin|isbn|stockcode|i)"
)
_TYPE_SUFFIX = r"(?i)(?<=.):(token|float|double|int|long|string|boolean|date|datetime)(_seq)?$"


class Header(NamedTuple):
    """What the names of the columns say. `Facts` describes the fields that it has too."""

    end_names: tuple[str, ...] = ()
    time_column: str | None = None
    names_test_links: bool = False
    labels_events: bool = False
    """Whether the labels are in a column called just `label`, beside a column of times."""
    attribute_names: tuple[str, ...] = ()


NO_HEADER = Header()


class Columns(NamedTuple):
    """The position of each column that is read, or None for one that is not."""

    ends: tuple[int, ...]
    """One position for each of `ReadRequest.ends`, in that order."""
    time: int | None = None
    weight: int | None = None
    label: int | None = None
    ignores_weights: bool = False
    """Whether a column that is not read seems to hold weights."""
    attributes: tuple[int, ...] = ()

    def by_role(self, wanted: ReadRequest) -> dict[str, int]:
        """Returns the positions by role: the name of an end, `time`, `weight` and so on."""
        others = {"time": self.time, "weight": self.weight, "label": self.label}
        others |= {role_of(number): position for number, position in enumerate(self.attributes)}
        return dict(zip(wanted.ends, self.ends, strict=True)) | {
            role: position for role, position in others.items() if position is not None
        }

    def header(self, names: Sequence[str] | None) -> Header:
        """Returns the chosen columns' names. `names` has every column's, or is None."""
        time = None
        if self.time is not None:
            time = names[self.time] if names and names[self.time] else str(self.time + 1)
        if not names:
            return Header(time_column=time)
        is_label = self.label is not None and plain(names[self.label]) == "label"
        return Header(
            tuple(names[end] for end in self.ends),
            time,
            names_test_links=bool(_test_link_columns(names)),
            labels_events=is_label and any(map(is_time_name, names)),
            attribute_names=tuple(names[position] for position in self.attributes),
        )

    def describe(self, names: Sequence[str] | None) -> str:
        """Returns the columns of the ends, time and weight for the log, as in "columns 1, 2"."""
        used = [
            position for position in (*self.ends, self.time, self.weight) if position is not None
        ]
        listed = ", ".join(repr(names[i]) if names and names[i] else str(i + 1) for i in used)
        if self.attributes:
            return f"ids in {listed}"
        return f"columns {listed}" if len(used) > 1 else f"column {listed}"


def untyped(name: str) -> str:
    """Returns a column's name without the type that RecBole and Neo4j add: `rating:float`."""
    return re.sub(_TYPE_SUFFIX, "", name)


@lru_cache(maxsize=1024)
def plain(name: str) -> str:
    """Returns a column's name in the form in which names are compared.

    Case, punctuation, a type and a trailing "id" or "node" are dropped. `FromNodeId`, `from_id` and
    `FROM` all give `from`, and Neo4j's `:START_ID(Person)` gives `start`.
    """
    neo4j = re.search(r":(start|end)_id|:id\b", name.lower())
    if neo4j:
        return neo4j[1] or "id"
    letters = re.sub(r"[\W_]", "", untyped(name).lower())
    return re.sub(r"(?<=.)(node)?id$|(?<=.)node$", "", letters)


def named_ends(names: Sequence[str], wanted: ReadRequest) -> tuple[int, ...] | None:
    """Returns the positions of the ends if the names leave no doubt, and otherwise None.

    Names given by --source-column and --target-column come before the usual ones, such as `src` and
    `dst`. Callers also use this to test whether a row is a header.
    """
    plains = [plain(name) for name in names]
    if len(wanted.ends) == 1:
        known = [name for name in (*_NODE_NAMES, "nodes", "ids", "targets") if name in plains]
        return (plains.index(known[0]),) if known else None
    if wanted.ends == NEGATIVE_OF_A_LINK:
        return _negative_and_link(names, wanted)
    stated = [
        _position(names, c) for c in (wanted.options.source_column, wanted.options.target_column)
    ]
    if stated[0] is not None and stated[1] is not None:
        return stated[0], stated[1]
    found = [pair for pair in _END_NAMES if all(plains.count(name) == 1 for name in pair)]
    if any(":start_id" in name.lower() for name in names):
        found = [pair for pair in found if pair == ("start", "end")]
    elif not {*plains[:2]} & {*_TIME_NAMES, *_WEIGHT_NAMES, *_OTHER_NAMES, "id", *_SPANS}:
        # The first two columns may be the ends, and then from/to or start/end may be times.
        found = [pair for pair in found if pair[0] not in _SPANS]
    elif len(found) > 1:
        found = [pair for pair in found if pair != ("start", "end")]
    if len(found) == 1:
        return plains.index(found[0][0]), plains.index(found[0][1])
    for pair in _UNORDERED_END_NAMES:
        if not found and all(plains.count(name) == 1 for name in pair):
            return tuple(sorted(map(plains.index, pair)))
    return (0, 2) if plains[:3] == ["h", "r", "t"] else None


def _test_link_columns(names: Sequence[str]) -> tuple[int, ...]:
    """Returns the positions of `pos_src` and `pos_dst`, or nothing unless both are there."""
    plains, wanted = [plain(name) for name in names], [plain("pos_src"), plain("pos_dst")]
    return tuple(map(plains.index, wanted)) if {*wanted} <= {*plains} else ()


def _negative_and_link(names: Sequence[str], wanted: ReadRequest) -> tuple[int, ...] | None:
    """Returns the positions of a negative's two ends, then of `pos_src` and `pos_dst`, or None."""
    link = _test_link_columns(names)
    if not link:
        return None
    others = ["" if position in link else name for position, name in enumerate(names)]
    pair = replace(wanted, ends=NEGATIVE_OF_A_LINK[:2])
    ends = _as_in_the_links(others, pair) or named_ends(others, pair)
    ends = ends or _remaining_ends(others, pair)
    return ends and (*ends, *link)


def user_and_item(names: Sequence[str]) -> tuple[int, int] | None:
    """Returns the positions of the user and item columns, such as userId and movieId.

    Returns None unless there is exactly one of each.
    """
    users, items = (
        [
            position
            for position, name in enumerate(names)
            if re.fullmatch(rf"{kind}(s|idx|index|key|no|name)?", plain(name))
            and name.lower() not in ("u", "i")
        ]
        for kind in (USERS, ITEMS)
    )
    return (users[0], items[0]) if len(users) == len(items) == 1 else None


def sounds_like_an_end(name: str) -> bool:
    """Returns whether the name is a usual one for an end, such as `src`, `to` or `user`."""
    return plain(name) in END_WORDS or re.fullmatch(f"{USERS}|{ITEMS}", plain(name)) is not None


def sounds_like_no_end(name: str) -> bool:
    """Returns whether the name is a usual one for a time, a row number or a link's own id.

    A table of links often has such a column before its ends.
    """
    numbering = r"id|index|row|no|n|.*(edge|link|interaction)"
    return plain(name) in _TIME_NAMES or re.fullmatch(numbering, plain(name)) is not None


def sounds_like_header(names: Sequence[str]) -> bool:
    """Returns whether the first two values are usual names for nodes, such as gene1 and gene2."""
    words = rf"({_THINGS}|node|id|src|dst|source|target|from|to)s?[12ab]?"
    plains = [plain(name) for name in names[:2]]
    if plains in (["u", "v"], ["v1", "v2"]) or user_and_item(names[:2]):
        return True
    return all(re.fullmatch(words, name) for name in plains)


def choose_by_name(
    own: Sequence[str], wanted: ReadRequest, source: str, folders: Sequence[str] = ()
) -> Columns:
    """Returns the columns to read from an input whose columns have names.

    `own` names the file's columns, and `folders` the partition columns, whose positions follow
    them. Where both could serve, the file's are preferred. `source` names the input in messages.

    Raises InputError if the ends are unclear or a flag names no column, and NoTimesError if times
    are wanted and their column is unclear.
    """
    names = [*own, *folders]
    if wanted.attributes is not None:
        return _id_and_attributes(names, wanted, source)
    ends = _stated_ends(names, len(names), wanted, source) or _as_in_the_links(names, wanted)
    ends = ends or named_ends(own, wanted) or named_ends(names, wanted)
    if ends is None and wanted.like:
        _refuse_if_reversed(wanted, source)
    if ends is None and not user_and_item(own) and (sides := user_and_item(names)):
        ends = sides if len(wanted.ends) == 2 else None
    ends = ends or _remaining_ends(own, wanted) or _remaining_ends(names, wanted)
    if ends is None:
        raise InputError(
            f"{source}: which columns hold the ids? {_listing(names)} {wanted.columns_remedy}"
        )
    plains = [plain(name) for name in names]
    time, weight = _stated_others(names, len(names), ends, wanted, source)
    if wanted.time and time is None:
        times = [i for i, name in enumerate(plains) if name in _TIME_NAMES and i not in ends]
        times = [i for i in times if i < len(own)] or times
        if len(times) != 1:
            raise NoTimesError(f"{source}: name the times with --time-column. {_listing(names)}")
        time = times[0]
    rest = {name: i for i, name in enumerate(plains) if i not in (*ends, time, weight)}
    label = next((rest[name] for name in _LABEL_NAMES if name in rest and wanted.labels), None)
    return Columns(ends, time, weight, label, weight is None and bool(_WEIGHT_NAMES & {*rest}))


def id_of_attributes(names: Sequence[str], wanted: ReadRequest) -> int | None:
    """Returns the position of the column that is named as the ids of a table of attributes."""
    stated = [name for name, kind in wanted.attributes or () if kind == ID]
    if stated:
        return _position(names, stated[0])
    plains, usual = [plain(name) for name in names], [*map(plain, wanted.id_names), *_ID_NAMES]
    return next((plains.index(name) for name in usual if name in plains), None)


def _id_and_attributes(names: Sequence[str], wanted: ReadRequest, source: str) -> Columns:
    """Returns the columns of a table of attributes. Its ids are in the first, unless one is named.

    Columns without a name, in which pandas and R write the rows' numbers, are left out.
    """
    stated = {}
    for name, kind in wanted.attributes or ():
        if name != OTHERS:
            if (position := _position(names, name)) is None:
                kinds = f" A kind after a colon is one of: {', '.join([*KINDS, ID, IGNORE])}."
                remark = kinds if ":" in name else ""
                raise InputError(f"{source} has no column {name!r}. {_listing(names)}{remark}")
            stated[position] = kind
    ids = id_of_attributes(names, wanted) or 0
    if plain(names[ids]) in _NAMELESS and len(names) > 2:
        log.warning(
            f"{source}: the ids are taken from the first column, which has no name. If that only "
            f"counts the rows, name them among the attributes' columns, as in {names[1]}:id."
        )
    takes_others = any(name == OTHERS for name, _ in wanted.attributes or ())
    chosen = tuple(
        position
        for position, name in enumerate(names)
        if position != ids and stated.get(position) != IGNORE
        if position in stated or (takes_others and plain(name) not in _NAMELESS)
    )
    if not chosen:
        raise InputError(f"{source} has no attribute beside its ids. {_listing(names)}")
    if len({names[position] for position in chosen}) < len(chosen):
        raise InputError(f"{source} has two columns of one name. Its first row must name them all.")
    return Columns((ids,), attributes=chosen)


def _as_in_the_links(names: Sequence[str], wanted: ReadRequest) -> tuple[int, ...] | None:
    """Returns the positions of a list's ends, found by the names that the links' ends had.

    This applies only to directed and two-sided graphs, where the order within a pair matters and
    the list may have its columns the other way round. Returns None if the names do not match.
    """
    theirs = wanted.like.end_names if wanted.like else ()
    is_ordered = wanted.options.bipartite or wanted.options.directed
    if not (is_ordered and len(theirs) == len(wanted.ends) == 2):
        return None
    plains = [plain(name) for name in names]
    if all(plains.count(plain(name)) == 1 for name in theirs) and len({*map(plain, theirs)}) == 2:
        return tuple(plains.index(plain(name)) for name in theirs)
    here, there = user_and_item(names), user_and_item(theirs)
    return (here if there == (0, 1) else here[::-1]) if here and there else None


def _remaining_ends(names: Sequence[str], wanted: ReadRequest) -> tuple[int, ...] | None:
    """Returns the positions of ends whose names are not the usual ones, or None.

    It tries one pair of numbered names, then the columns that are left without times, weights,
    labels and the like, and then a user and an item column.
    """
    plains = [plain(name) for name in names]
    is_pair = len(wanted.ends) == 2
    if is_pair and len(twins := numbered_pairs(names)) == 1:
        return twins[0]
    if len(names) == len(wanted.ends) and not (_TIME_NAMES | _WEIGHT_NAMES) & {*plains}:
        return tuple(range(len(names)))
    others = _TIME_NAMES | _WEIGHT_NAMES | _OTHER_NAMES | {*_LABEL_NAMES}
    stated = [plain(name or "") for name in (wanted.options.time_column, wanted.weight)]
    ends = tuple(
        i
        for i, name in enumerate(plains)
        if name not in others and not {name, str(i + 1)} & {*stated}
    )
    if len(ends) == len(wanted.ends):
        return ends
    return tuple(sorted(sides)) if is_pair and (sides := user_and_item(names)) else None


def numbered_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Returns the positions of each pair of names like protein1, protein2 or gene_a, gene_b."""
    plains = [plain(name) for name in names]
    return [
        (position, plains.index(name[:-1] + second))
        for position, name in enumerate(plains)
        for first, second in ("12", "ab")
        if len(name) > 1 and name.endswith(first) and name[:-1] + second in plains
    ]


def choose_by_number(
    width: int, wanted: ReadRequest, source: str, folders: Sequence[str] = ()
) -> Columns:
    """Returns the columns to read from text that has `width` columns and no header.

    The ends are those that the flags give, or else the first columns. The time and the weight are
    None unless flags give them. `folders` names the partition columns, which follow the file's.
    """
    names = [*[""] * width, *folders] if folders else []
    as_in_links = by_the_links_numbers(width, wanted)
    width += len(folders)
    ends = _stated_ends(names, width, wanted, source) or as_in_links
    if ends is None:
        _refuse_if_reversed(wanted, source)
        ends = tuple(range(len(wanted.ends)))
    return Columns(ends, *_stated_others(names, width, ends, wanted, source))


def _numbered_ends(wanted: ReadRequest) -> tuple[int, ...] | None:
    """Returns, for a list of pairs, the positions of the links' ends if flags gave numbers."""
    stated = [str(wanted.options.source_column), str(wanted.options.target_column)]
    if wanted.is_list and len(wanted.ends) == 2 and all(map(str.isdecimal, stated)):
        return tuple(int(number) - 1 for number in stated)
    return None


def by_the_links_numbers(width: int, wanted: ReadRequest) -> tuple[int, ...] | None:
    """Returns the positions of the ends in a headerless list of pairs with `width` columns.

    They are those that --source-column and --target-column gave for the links. Returns None unless
    both flags are numbers and the list has those columns too.
    """
    ends = _numbered_ends(wanted)
    return ends if ends and max(ends) < width else None


def _refuse_if_reversed(wanted: ReadRequest, source: str) -> None:
    """Raises if the order in a pair matters and the links have their target before their source.

    A list could then follow the links' order or the usual one, and nothing shows which.
    """
    ends = _numbered_ends(wanted)
    if ends and ends[0] > ends[1] and (wanted.options.directed or wanted.options.bipartite):
        raise InputError(
            f"{source}: which column is the source? In the links it is column {ends[0] + 1}, "
            f"after the target. {wanted.columns_remedy}"
        )


def is_time_name(name: str) -> bool:
    """Returns whether the name is a usual one for a column of times."""
    return plain(name) in _TIME_NAMES


def _stated_ends(
    names: Sequence[str], width: int, wanted: ReadRequest, source: str
) -> tuple[int, ...] | None:
    """Returns the positions that the flags give for the ends. None without flags, or for a list."""
    first, second = wanted.options.source_column, wanted.options.target_column
    if first is None or second is None or wanted.is_list:
        return None
    ends = _find(names, width, first, source), _find(names, width, second, source)
    if ends[0] == ends[1]:
        raise InputError("--source-column and --target-column name the same column.")
    return ends


def _stated_others(
    names: Sequence[str], width: int, ends: tuple[int, ...], wanted: ReadRequest, source: str
) -> tuple[int | None, int | None]:
    """Returns the positions that the flags give for the time and the weight, each or None."""
    time, weight = (
        _find(names, width, stated, source) if stated else None
        for stated in (wanted.options.time_column if wanted.time else None, wanted.weight)
    )
    if weight in ends:
        raise InputError(f"{source}: --weight-column {wanted.weight} names one of the ends.")
    return time, weight


def _find(names: Sequence[str], width: int, column: str, source: str) -> int:
    """Returns the position of a column given by name or by number. Raises if there is none."""
    position = _position(names, column)
    if position is not None:
        return position
    if str(column).isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    present = _listing(names) if names else f"It has no header, so give a number from 1 to {width}."
    raise InputError(f"{source} has no column {column!r}. {present}")


def _position(names: Sequence[str], column: str | None) -> int | None:
    """Returns the position of a column given by name, or None.

    Case and types are ignored if there is no exact match and only one column then matches.
    """
    if column is None or str(column).isdecimal():
        return None
    if column in names:
        return names.index(column)
    alike = [i for i, name in enumerate(names) if untyped(name).lower() == untyped(column).lower()]
    return alike[0] if len(alike) == 1 else None


def _listing(names: Sequence[str]) -> str:
    """Returns a sentence that lists the first 30 columns, for an error message."""
    return f"Its columns are: {', '.join(map(repr, names[:30]))}."
