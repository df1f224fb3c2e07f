"""Tells from the names of the two columns whether they hold one kind of node or two.

No list of words is complete, so names that match nothing here are `UNKNOWN`, and draw a warning.
"""

import re
from collections.abc import Sequence
from enum import Enum, auto

from pe_spark._read.columns import END_WORDS, ITEMS, USERS, plain, untyped

_PEOPLE = rf"{USERS}|person|author|actor|student|patient|player|employee"
_KINDS = (
    _PEOPLE,
    rf"{ITEMS}|paper|course",
    r"session|basket|cart|order|invoice|playlist",
    r"tag|keyword|genre|category|topic",
    r"gene|protein",
    r"drug|compound|chemical",
    r"disease|phenotype",
)
"""Each pattern has nouns that may stand for the same nodes. Those of two patterns never do."""
_RELATIVES = r"neighbou?r|parent|child|peer|reference|dependency"
"""Nouns for a node as seen from another of its kind."""
_ACQUAINTANCES = (
    r"friend|follower|followee|followed|following|manager|supervisor|boss|partner|contact|"
    r"coauthor|collaborator|spouse"
)
"""Nouns for a person as seen from another."""
_OPPOSITES = (
    r"left|right|first|second|in|out|home|away|winner|loser|ego|alter|pre|post|orig|"
    r"row|col|column|citing|cited|other"
)
"""Words that tell two ends apart, as `END_WORDS` do, and say nothing of their kind."""
_FILLERS = r"id|idx|index|key|no|num|number|code|name|title|uuid|node|vertex"


class Naming(Enum):
    """What the names of the two ends say about their nodes."""

    ONE_KIND = auto()
    """As with src/dst, user1/user2 and follower/followee, or without names."""
    TWO_KINDS = auto()
    """As with session_id/item_id."""
    UNKNOWN = auto()
    """As with hero/comic."""


def naming_of(names: Sequence[str]) -> Naming:
    """Returns what the names of a link's two ends say. `names` is empty if they have none."""
    if len(names) != 2 or not all(names):
        return Naming.ONE_KIND
    if {*map(plain, names)} == {"u", "i"}:
        return Naming.UNKNOWN  # Often short for user and item.
    if all(re.fullmatch(_FILLERS, name.lower()) for name in names):
        return Naming.UNKNOWN  # As with name/title, nothing marks them as two ends of one kind.
    first, second = map(_noun, names)
    if first == second or all(re.fullmatch(f"{_RELATIVES}|", noun) for noun in (first, second)):
        return Naming.ONE_KIND
    if any(re.fullmatch(_ACQUAINTANCES, noun) for noun in (first, second)):
        are_people = all(re.fullmatch(f"{_ACQUAINTANCES}|{_PEOPLE}|", n) for n in (first, second))
        return Naming.ONE_KIND if are_people else Naming.UNKNOWN
    kinds = {_kind(first), _kind(second)}
    if len(kinds) == 2 and None not in kinds:
        return Naming.TWO_KINDS
    # Two roles in one act, such as caller and callee.
    stems = {re.sub(r"(er|or|ee|ed|ing)$", "", noun) for noun in (first, second)}
    return Naming.ONE_KIND if len(stems) == 1 else Naming.UNKNOWN


def _noun(name: str) -> str:
    """Returns the last word that says what a column holds, in the singular, or "" if none does.

    `parent_asin` gives `asin`, `toUserId` gives `user`, and `node_1` gives "".
    """
    if _kind(plain(name)) is not None and len(plain(name)) > 1:
        return plain(name)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", untyped(name)).lower()
    for word in reversed(re.findall(r"[^\W\d_]+", spaced)):
        noun = re.sub(r"(?<=.[^su])s$", "", plain(word))
        noun = re.sub(r"^(from|to|source|target|src|dst)(?=.{4})", "", noun)
        if _kind(noun[:-1]) is not None and noun[-1] in "ab":
            noun = noun[:-1]
        is_empty = noun in END_WORDS or re.fullmatch(f"{_OPPOSITES}|{_FILLERS}|.?", noun)
        if not is_empty:
            return noun
    return ""


def _kind(noun: str) -> int | None:
    """Returns the position in `_KINDS` of the pattern that has the noun, or None."""
    return next((n for n, nouns in enumerate(_KINDS) if re.fullmatch(nouns, noun)), None)
