"""Which columns hold the ends and the time, going by their names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pe_spark._core.errors import InputError
from pe_spark._core.reading.wanted import Wanted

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
_SPANS = ("from", "to", "start", "end")
_NODE_NAMES = ("id", "node", "vertex", "src", "source", "target", "dst", "name", "label")
_TIME_NAMES = {"time", "timestamp", "ts", "t", "date", "datetime", "createdat", "created", "when"}
_TIME_NAMES |= {"unixtime", "unixts", "epoch", "year", "day"}
_WEIGHT_NAMES = {"weight", "weights", "w", "value", "count", "rating", "score", "strength"}
_OTHER_NAMES = {"", "unnamed0", "index", "rank", "type", "label", "relationship"}
_THINGS = "user|item|product|customer|gene|protein|author|paper|person|page|account|name|vertex"


class Columns(NamedTuple):
    ends: tuple[int, ...]
    time: int | None
    weighted: bool

    def describe(self, names: Sequence[str] | None) -> str:
        used = [*self.ends, *([] if self.time is None else [self.time])]
        listed = ", ".join(repr(names[i]) if names else str(i + 1) for i in used)
        return f"column{'s' * (len(used) > 1)} {listed}"


def plain(name: str) -> str:
    """`FromNodeId`, `from_id` and `FROM` are one name, as are `:START_ID(Person)` and `start`."""
    neo4j = re.search(r":(start|end)_id|:id\b", name.lower())
    if neo4j:
        return neo4j[1] or "id"
    letters = re.sub(r"[\W_]", "", name.lower())
    return re.sub(r"(?<=.)(node)?id$|(?<=.)node$", "", letters)


def named_ends(names: Sequence[str], wanted: Wanted) -> tuple[int, ...] | None:
    """The ends, if the names leave no doubt. Such a row is a header."""
    plains = [plain(name) for name in names]
    if len(wanted.ends) == 1:
        known = [name for name in (*_NODE_NAMES, "nodes", "ids", "targets") if name in plains]
        return (plains.index(known[0]),) if known else None
    stated = [
        _position(names, c) for c in (wanted.options.source_column, wanted.options.target_column)
    ]
    if stated[0] is not None and stated[1] is not None:
        return stated[0], stated[1]
    found = [pair for pair in _END_NAMES if all(plains.count(name) == 1 for name in pair)]
    if any(":start_id" in name.lower() for name in names):
        found = [pair for pair in found if pair == ("start", "end")]
    elif not {*plains[:2]} & {*_TIME_NAMES, *_WEIGHT_NAMES, *_OTHER_NAMES, "id", *_SPANS}:
        # After two other columns, these are as likely to be a span of time.
        found = [pair for pair in found if pair[0] not in _SPANS]
    elif len(found) > 1:
        found = [pair for pair in found if pair != ("start", "end")]
    if len(found) != 1:
        return None
    return plains.index(found[0][0]), plains.index(found[0][1])


def sounds_like_header(names: Sequence[str]) -> bool:
    words = rf"({_THINGS}|node|id|src|dst|source|target|from|to)s?[12ab]?"
    plains = [plain(name) for name in names[:2]]
    return plains in (["u", "v"], ["v1", "v2"]) or all(re.fullmatch(words, name) for name in plains)


def choose_by_name(names: Sequence[str], wanted: Wanted, source: str) -> Columns:
    plains = [plain(name) for name in names]
    ends = _stated_ends(names, len(names), wanted, source) or named_ends(names, wanted)
    if ends is None and len(wanted.ends) == 2:
        ends = _numbered_twins(plains)
    if ends is None:
        others = (
            _TIME_NAMES | _WEIGHT_NAMES | _OTHER_NAMES | {plain(wanted.options.time_column or "")}
        )
        ends = tuple(i for i, name in enumerate(plains) if name not in others)
        if len(names) == len(wanted.ends) and not (_TIME_NAMES | _WEIGHT_NAMES) & {*plains}:
            ends = tuple(range(len(names)))
    if len(ends) != len(wanted.ends):
        raise InputError(
            f"{source}: which columns hold the ids? {_has(names)} {wanted.columns_remedy}"
        )
    time = _stated_time(names, len(names), wanted, source)
    if wanted.time and time is None:
        times = [i for i, name in enumerate(plains) if name in _TIME_NAMES and i not in ends]
        if len(times) != 1:
            raise InputError(f"{source}: name the times with --time-column. {_has(names)}")
        time = times[0]
    rest = [name for i, name in enumerate(plains) if i not in (*ends, time)]
    return Columns(ends, time, bool(_WEIGHT_NAMES & {*rest}))


def _numbered_twins(plains: list[str]) -> tuple[int, ...] | None:
    """As in protein1 and protein2, or gene_a and gene_b."""
    twins = [
        (place, plains.index(name[:-1] + second))
        for place, name in enumerate(plains)
        for first, second in ("12", "ab")
        if len(name) > 1 and name.endswith(first) and name[:-1] + second in plains
    ]
    return twins[0] if len(twins) == 1 else None


def choose_by_number(width: int, wanted: Wanted, source: str) -> Columns:
    """For text without a header. The time stays unset unless it is stated."""
    ends = _stated_ends([], width, wanted, source) or tuple(range(len(wanted.ends)))
    return Columns(ends, _stated_time([], width, wanted, source), weighted=False)


def _stated_ends(
    names: Sequence[str], width: int, wanted: Wanted, source: str
) -> tuple[int, ...] | None:
    first, second = wanted.options.source_column, wanted.options.target_column
    if first is None or second is None or wanted.is_list:
        return None
    ends = _find(names, width, first, source), _find(names, width, second, source)
    if ends[0] == ends[1]:
        raise InputError("--source-column and --target-column name the same column.")
    return ends


def _stated_time(names: Sequence[str], width: int, wanted: Wanted, source: str) -> int | None:
    stated = wanted.options.time_column
    return _find(names, width, stated, source) if wanted.time and stated else None


def _find(names: Sequence[str], width: int, column: str, source: str) -> int:
    position = _position(names, column)
    if position is not None:
        return position
    if str(column).isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    present = _has(names) if names else f"It has no header, so give a number from 1 to {width}."
    raise InputError(f"{source} has no column {column!r}. {present}")


def _position(names: Sequence[str], column: str | None) -> int | None:
    if column is None or str(column).isdecimal():
        return None
    if column in names:
        return names.index(column)
    alike = [i for i, name in enumerate(names) if name.lower() == column.lower()]
    return alike[0] if len(alike) == 1 else None


def _has(names: Sequence[str]) -> str:
    return f"Its columns are: {', '.join(map(repr, names[:30]))}."
