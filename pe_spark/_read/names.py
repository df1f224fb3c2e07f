"""What the names of columns say: which hold ids, times or weights, and of what kind the nodes are.

No list of words is complete. Where the names do not decide, the values do, or the job stops.
"""

import re
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from itertools import combinations

_END_NAMES = (
    *("source target", "source destination", "source dest", "origin destination"),
    *("src dst", "src dest", "src tgt", "src target", "from to", "start end"),
    *("node1 node2", "id1 id2", "nodea nodeb", "sender receiver", "sender recipient"),
)
_UNORDERED_END_NAMES = ("head tail", "subject object", "headentity tailentity", "h t")
"""Disciplines disagree on which of these is the source, so they are taken in the file's order."""
_END_WORDS = {end for pair in (*_END_NAMES, *_UNORDERED_END_NAMES) for end in pair.split()}
SPANS = ("from", "to", "start", "end")
"""Names of ends that may as well be those of times."""
NODE_NAMES = ("id", "node", "vertex", "nodes", "ids", "src", "source", "target", "dst", "targets")
TIME_NAMES = {"time", "timestamp", "ts", "date", "datetime", "createdat", "created"}
TIME_NAMES |= {"unixtime", "unixts"}
VAGUE_TIME_NAMES = {"t", "when", "epoch", "year", "month", "day"}
WEIGHT_NAMES = {"weight", "weights", "w", "value", "count", "rating", "score", "strength"}
LABEL_NAMES = ("label", "islink", "isedge", "linked", "exists", "linkexists", "edgeexists")
NAMELESS = ("", "unnamed0", "indexlevel0")
"""The plain names of the column in which pandas or R wrote an index that had no name."""

_USERS = (
    r"user|customer|client|member|visitor|buyer|shopper|viewer|listener|reader|reviewer|student|"
    r"learner|player|subscriber|u"
)
_ITEMS = (
    r"item|product|movie|film|book|song|track|artist|album|article|video|game|business|venue|"
    r"place|poi|anime|recipe|course|sku|asin|isbn|stockcode|i"
)
_BASKETS = r"session|basket|cart|order|invoice|playlist"
_PEOPLE = rf"{_USERS}|person|author|actor|patient|employee"
_KINDS = (
    _PEOPLE,
    rf"{_ITEMS}|paper",
    _BASKETS,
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
    r"coauthor|collaborator|spouse|opponent"
)
"""Nouns for a person as seen from another."""
_OPPOSITES = (
    r"left|right|first|second|in|out|home|away|winner|loser|ego|alter|pre|post|orig|"
    r"row|col|column|citing|cited|other"
)
"""Words that tell two ends apart, as `_END_WORDS` do, and say nothing of their kind."""
_FILLERS = r"id|idx|index|key|no|num|number|code|name|title|uuid|node|vertex"
_DECLARED_TYPE = (
    r"(?i)(?<=.):((?:token|float|double|int|long|string|boolean|date|datetime)(?:_seq)?)$"
)


def untyped(name: str) -> str:
    """Returns a column's name without the type that RecBole and Neo4j add: `rating:float`."""
    return re.sub(_DECLARED_TYPE, "", name)


def declared_type(name: str) -> str:
    """Returns the type that `untyped` removes, in lower case, or ""."""
    return name[len(untyped(name)) + 1 :].lower()


@lru_cache(maxsize=1024)
def plain(name: str) -> str:
    """Returns a column's name in the form in which names are compared.

    Case, punctuation, a type and a trailing "id" or "node" are dropped. `FromNodeId`, `from_id` and
    `FROM` all give `from`, and Neo4j's `:START_ID(Person)` gives `src`.
    """
    if neo4j := re.search(r":(start|end)_id|:id\b", name.lower()):
        return {"start": "src", "end": "dst"}.get(neo4j[1], "id")
    letters = re.sub(r"[\W_]", "", untyped(name).lower())
    return re.sub(r"(?<=.)(node)?id$|(?<=.)node$", "", letters)


def words(name: str) -> list[str]:
    """Returns the words of a name in lower case: `toUserId` gives to, user and id."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", untyped(name)).lower())


def usual_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Returns the positions of each source and target with usual names, such as src and dst."""
    plains, found = [plain(name) for name in names], []
    for pair in (*_END_NAMES, *_UNORDERED_END_NAMES):
        first, second = ([n for n, own in enumerate(plains) if own == end] for end in pair.split())
        for ends in ((a, b) for a in first for b in second):
            found.append((min(ends), max(ends)) if pair in _UNORDERED_END_NAMES else ends)
    return found


def user_item_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Returns the positions of each user, or else basket, and item, such as userId and movieId."""

    def named(*kinds: str) -> list[int]:
        """Returns the columns of the first of the kinds that has any, ids before names."""
        endings = "(s|idx|index|key|no)?", "(code|num|number)", "(name|title)"
        patterns = (f"({kind}){ending}" for kind in kinds for ending in endings)
        usable = {n: plain(name) for n, name in enumerate(names) if len(name) > 1}
        found = ([n for n in usable if re.fullmatch(own, usable[n])] for own in patterns)
        return next(filter(None, found), [])

    return [(user, item) for user in named(_USERS, _BASKETS) for item in named(_ITEMS)]


def numbered_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Returns the positions of each pair of names like protein1, protein2 or gene_a, gene_b."""
    plains = [plain(name) for name in names]
    return [
        (position, plains.index(name[:-1] + second))
        for position, name in enumerate(plains)
        for first, second in ("12", "ab")
        if len(name) > 1 and name.endswith(first) and name[:-1] + second in plains
    ]


def known_pairs(names: Sequence[str], naming: "Naming") -> list[tuple[int, int]]:
    """Returns the positions of each two known nouns with this naming, such as user and friend.

    An id and a name of one thing, such as user_id and user_name, are no pair.
    """
    nouns = [_noun(name) for name in names]
    known = [
        position
        for position, noun in enumerate(nouns)
        if _kind(noun) is not None or re.fullmatch(_ACQUAINTANCES, noun)
    ]
    stems = [re.sub(f"({_FILLERS})+$", "", plain(name)) for name in names]
    return [
        (a, b)
        for a, b in combinations(known, 2)
        if stems[a] != stems[b] and naming_of((names[a], names[b])) == naming
    ]


def is_target_name(name: str) -> bool:
    """Returns whether the name is a usual one for a link's target, such as `dst`."""
    return plain(name) in (pair.split()[1] for pair in _END_NAMES)


def sounds_like_a_node(name: str) -> bool:
    """Returns whether the name is a usual one for a column of nodes, such as `src` or `gene1`."""
    stem = re.sub(r"(?<=.)(s|[12ab]|no|idx|key|name|code|title)$", "", plain(name))
    is_known = any(own in (*NODE_NAMES, *_END_WORDS, "name") for own in (plain(name), stem))
    return len(name) > 1 and (is_known or _kind(plain(name)) is not None or _kind(stem) is not None)


def sounds_like_an_id(name: str) -> bool:
    """Returns whether the name is that of a key, such as `member_no`, `id` or `row`."""
    keys = ("id", "no", "nr", "key", "idx", "index", "uuid", "row", "n")
    return any(word in keys for word in words(name)[-1:])


def are_of_one_kind(first: str, second: str) -> bool:
    """Returns whether two names are alike, or are known nouns of one kind: user and customer_id."""
    kinds = _kind(_noun(first)), _kind(_noun(second))
    return plain(first) == plain(second) or (kinds[0] == kinds[1] and kinds[0] is not None)


class Naming(Enum):
    """What the names of the two ends say about their nodes."""

    ONE_KIND = auto()
    """As with src/dst, user1/user2 and follower/followee, or without names."""
    TWO_KINDS = auto()
    """As with session_id/item_id."""
    UNKNOWN = auto()
    """As with hero/comic."""


def naming_of(names: Sequence[str]) -> Naming:
    """Returns what the names of a link's two ends say. A column without a name has ""."""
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
    for word in reversed(words(name)):
        noun = re.sub(r"(?<=.[^su])s$", "", plain(word))
        noun = re.sub(r"^(from|to|source|target|src|dst)(?=.{4})", "", noun)
        if _kind(noun[:-1]) is not None and noun[-1] in "ab":
            noun = noun[:-1]
        is_empty = noun in _END_WORDS or re.fullmatch(f"{_OPPOSITES}|{_FILLERS}|.?", noun)
        if not is_empty:
            return noun
    return ""


def _kind(noun: str) -> int | None:
    """Returns the position in `_KINDS` of the pattern that has the noun, or None."""
    return next((n for n, nouns in enumerate(_KINDS) if re.fullmatch(nouns, noun)), None)
