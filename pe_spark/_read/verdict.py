"""Decides from the tally of all rows whether to stop the job, or how to convert the rows."""

import difflib
import re
import shlex
from collections import Counter
from itertools import combinations

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._base.words import counted
from pe_spark._read.checks.attributes import role_of
from pe_spark._read.checks.comparing import truth_of
from pe_spark._read.checks.tally import (
    MOST_VALUES,
    NO_TIME,
    NOT_STORED,
    NULL_END,
    Mark,
    RowTally,
)
from pe_spark._read.checks.texts import MISSING
from pe_spark._read.checks.times import DATES, NUMBERS, UNIX_UNITS
from pe_spark._read.columns import Column
from pe_spark._read.conversion import Conversion
from pe_spark._read.facts import Facts
from pe_spark._read.names import plain, words
from pe_spark._read.roles import Roles
from pe_spark._read.table import Table, Trait
from pe_spark._read.wanted import ReadRequest

log = logger(__name__)

_MOST_LISTED = 12
_ALIKE = 0.75
"""The share of matching letters from which two values are taken for spellings of one word."""
_MEND = "Mend the input"
_BAD_TIME = (
    "a time that is missing or cannot be read",
    "Write times like 2024-01-31 or as numbers, and a zone as an offset such as +01:00",
)
_FAULTS = {
    Mark.BROKEN_QUOTING: (
        "broken quoting",
        "If quotes are part of the values, give --no-quotes. Otherwise mend the input",
    ),
    Mark.EXTRA_FIELDS: (
        "more fields than the other rows",
        "If each row is a node and its neighbours, give {format} adjlist. If ids hold the "
        "separator, quote them or give {delimiter}. Otherwise mend the input",
    ),
    Mark.NOT_AN_OBJECT: ("something other than one JSON object", _MEND),
    Mark.NO_VALUES: ("no values", "Mend the sheet, and save it in a spreadsheet program"),
    Mark.MISSING_END: ("a missing end", _MEND),
    **dict.fromkeys(NULL_END, ("a missing end, written as a word among integers", _MEND)),
    Mark.MISSING_TYPE: ("a missing type", _MEND),
    Mark.ROUNDED_ID: ("an id that has lost digits", "Export the ids as text"),
    Mark.NOT_COMPARABLE: (
        "a value that its condition cannot compare by size",
        "If it is a date whose order is open, give --date-order. Otherwise mend the input",
    ),
    Mark.BAD_WEIGHT: (
        "a weight that is missing or no finite number",
        "Write weights as bare numbers with one decimal mark",
    ),
    **dict.fromkeys(NO_TIME.values(), _BAD_TIME),
}
"""What makes a row bad, and the remedy. The first that occurs is the one reported."""
_DIRECTIONS = {"directed", "undirected", "mutual"}
"""The values of Gephi's column Type, which are no types of event."""


def settle(
    table: Table, roles: Roles, tally: RowTally, wanted: ReadRequest
) -> tuple[Conversion, Facts]:
    """Returns the conversion for the checked rows, as one set of nodes, and the facts about them.

    The facts count all stored rows. Raises InputError for bad rows, and for rows that could be
    read in two ways.
    """
    _refuse_row_like_comments(table, tally, wanted)
    if not wanted.is_list:
        _refuse_unmet_conditions(table, roles, tally)
    _refuse_undecided_columns(table, roles, tally)
    _log_values_left_out(table, roles, tally)
    order = _date_order(table, tally, wanted)
    no_links = _unlabelled(table, roles, tally, wanted)
    of_other_orders = [mark for name, mark in NO_TIME.items() if name != order]
    faults = Mark(sum(mark for mark in _FAULTS if mark not in of_other_orders))
    for side in tally.word_sides | ({0, 1} - tally.digit_sides):
        faults &= ~NULL_END[side]
    skipped = _bad_rows(tally, wanted, faults, no_links)

    keys = [Column(table, position).key for position in range(len(table.names))]
    attributes = pa.schema((keys[at], kind) for at, kind in roles.attributes.items())
    measures = [("time", pa.float64())] if roles.time else []
    measures += [] if roles.weight is None else [("weight", pa.float64())]
    typed = roles.link_type
    measures += [] if typed is None else [("type", pa.string())]
    measures += [(role_of(number), kind) for number, kind in enumerate(attributes.types)]
    conversion = Conversion(
        wanted.ends,
        pa.schema(measures),
        roles.id_types,
        frozenset(tally.text_sides),
        dropped=int(faults | no_links),
        date_order=order,
        mirrored=wanted.arcs and Trait.UNDIRECTED in table.traits,
    )
    stored = tally.rows.total() - tally.marked(NOT_STORED)
    return conversion, Facts(
        table.source,
        f"{table.form}; {roles.description}",
        conversion.types,
        count=stored * (1 + conversion.mirrored),
        id_bytes=16 + round(tally.text_bytes / max(stored, 1)),
        left_out=tally.marked(Mark.NOT_KEPT | no_links),
        skipped=skipped,
        comments=tally.marked(Mark.COMMENT | Mark.ROW_LIKE_COMMENT),
        end_names=tuple(table.names[position] for position in roles.ends),
        is_target_first=roles.ends[0] > roles.ends[-1],
        time_column=",".join(keys[at] for at in roles.time) or None,
        type_column=("", 0) if typed is None else (table.names[typed], typed),
        is_undirected=Trait.UNDIRECTED in table.traits,
        has_dates=DATES in tally.time_units,
        names_test_links=roles.names_test_links,
        attributes=attributes,
    )


def _refuse_row_like_comments(table: Table, tally: RowTally, wanted: ReadRequest) -> None:
    """Raises if a line that starts with # or % could be a row. Among integers it cannot."""
    example = tally.examples.get(Mark.ROW_LIKE_COMMENT)
    if example and wanted.options.comments is None and 0 in tally.word_sides:
        raise InputError(
            f"{example.file}: {example.content!r} could be a row or a comment. "
            "Say which with --comments or --no-comments."
        )


def _refuse_unmet_conditions(table: Table, roles: Roles, tally: RowTally) -> None:
    """Raises if a condition names a value that no row has, where another may have been meant.

    That is so if a value that no condition names is spelled much like it, or if the condition
    fits no row and leaves several values open.
    """
    comparisons = [it for it in (*roles.keep, *roles.dislike) if not it.condition.is_ordering]
    for comparison in comparisons:
        counts, condition = tally.values.get(comparison.position, Counter()), comparison.condition
        if not 0 < len(counts) < MOST_VALUES:
            continue
        seen = [value for value, _ in counts.most_common()]
        absent = [value for value in condition.values if not comparison.equal_to([value], seen)]
        alike = (it for it in comparisons if it.position == comparison.position)
        named = comparison.equal_to([value for it in alike for value in it.condition.values], seen)
        others = [value for value in seen if value not in (*named, *MISSING)]
        is_unmet = len(absent) == len(condition.values) and len(others) > 1
        for value in absent:
            if is_unmet or any(_are_spelled_alike(value, other) for other in others):
                raise InputError(
                    f"{table.source} has no {value!r} for the condition {condition}. The column "
                    f"has {_with_counts(seen, counts)}."
                )


def _are_spelled_alike(value: str, other: str) -> bool:
    """Returns whether one word may be a typo or a part of the other, as `cart` of `add_to_cart`."""
    likeness = difflib.SequenceMatcher(None, plain(value), plain(other)).ratio()
    is_negated = re.fullmatch(r"(dis|un|not)?(.+) (dis|un|not)?\2", f"{value} {other}".lower())
    is_near = likeness >= _ALIKE and not is_negated
    is_part = {*words(value)} < {*words(other)} or set() < {*words(other)} < {*words(value)}
    return bool(words(value)) and (is_near or is_part)


def _refuse_undecided_columns(table: Table, roles: Roles, tally: RowTally) -> None:
    """Raises if an unused column may say that some rows are no links."""
    for position in dict.fromkeys((*roles.outcomes, *roles.types)):
        counts, column = tally.values.get(position, Counter()), Column(table, position)
        values = [value for value, _ in counts.most_common()]
        truths = {truth_of(value): value for value in reversed(values) if value not in MISSING}
        blank = next((value for value in values if value in MISSING), None)
        kinds = {"" if value in MISSING else value.lower() for value in values}
        if position in roles.outcomes and None not in truths:
            # A negative sign is a dislike already, and a missing rating is no refusal.
            noes = (
                [truths.get(0)] if position in roles.signs else [*map(truths.get, (0, -1)), blank]
            )
            examples = [truths.get(1), next((no for no in noes if no is not None), None)]
        elif position in roles.types and len(kinds) > 1 and kinds - {"", *_DIRECTIONS}:
            examples = [values[0], values[-1]]
        else:
            continue
        if None in examples:
            continue
        keep, dislike = (shlex.quote(f"{column.key}={value}") for value in examples)
        as_types = (
            f" To predict one type from the others, give --type-column {column.argument} "
            f"--predict {shlex.quote(values[-1])}."
        )
        raise InputError(
            f"{table.source}: is every row a link, whatever column {column} says? It has "
            f"{_with_counts(values, counts)}. If so, give --ignore-columns {column.argument}. "
            f"Otherwise choose the links, as in --keep {keep}, and the pairs never to suggest, as "
            f"in --dislike {dislike}.{as_types if position in roles.types else ''}"
        )


def _log_values_left_out(table: Table, roles: Roles, tally: RowTally) -> None:
    """Logs the values that fail --keep, among which a user may spot another spelling."""
    for own in roles.keep:
        counts = tally.values.get(own.position, Counter())
        if 0 < len(counts) <= _MOST_LISTED:
            values = pa.array([value for value, _ in counts.most_common()])
            if failing := values.filter(~own.apply(values)[0]).to_pylist():
                log.info(
                    f"{table.source}: {own.condition} fails for {_with_counts(failing, counts)}."
                )


def _with_counts(values: list[str], counts: Counter[str]) -> str:
    listed = [f"{value!r} ({counted(counts[value], 'row')})" for value in values[:_MOST_LISTED]]
    return ", ".join(listed) + (" and more" if len(values) > _MOST_LISTED else "")


def _date_order(table: Table, tally: RowTally, wanted: ReadRequest) -> str:
    """Returns the order of day, month and year. Raises if it is unclear, or if units are mixed."""
    units, seen = tally.time_units, tally.examples
    mixed = [unit for unit in (DATES, *UNIX_UNITS) if unit in units]
    if DATES in units and NUMBERS in units:
        mixed.append(NUMBERS)
    elif DATES not in units and units[NUMBERS] > units.total() / 10:
        mixed = []  # Such a wide range of numbers passes through those of Unix times by chance.
    if len(mixed) > 1:
        first, second = (f"{unit} such as {seen[unit].content}" for unit in mixed[:2])
        raise InputError(
            f"{table.source} mixes times in {first} with {second}. Write all its times one way."
        )
    if wanted.options.date_order:
        return wanted.options.date_order
    # An order is out if it fails on a date that another reads.
    possible = [
        order
        for order, mark in NO_TIME.items()
        if not any(tally.marked(mark, unless=other) for other in NO_TIME.values())
    ]
    differing = [seen[pair] for pair in combinations(possible, 2) if pair in seen]
    if possible and not differing:
        return possible[0]
    flags = " or ".join(f"--date-order {order}" for order in possible or NO_TIME)
    raise InputError(
        f"{table.source}: the order of day, month and year is unclear in dates such as "
        f"{(differing or [seen[DATES]])[0].content!r}. Give {flags}."
    )


def _unlabelled(table: Table, roles: Roles, tally: RowTally, wanted: ReadRequest) -> Mark:
    """Returns the mark of the rows that a label of 0 leaves out, if the labels are of that kind.

    Raises if they are all 0, or mix 1 with -1 or blanks. So do labels of timed events that are
    mostly 0, as those often mark a rare state such as fraud.
    """
    if roles.label is None or wanted.options.labels:
        return Mark.UNLABELLED
    counts = tally.values.get(roles.label, Counter())
    truths = {truth_of(value) for value in counts if value not in MISSING}
    if not truths or None in truths:
        return Mark(0)  # Such labels are names or categories.
    others, rows = tally.marked(Mark.UNLABELLED), sum(counts.values())
    are_states = roles.has_time_column and Column(table, roles.label).plain == "label"
    if others and (
        truths != {0, 1} or counts.keys() & {*MISSING} or (are_states and 2 * others > rows)
    ):
        raise InputError(
            f"{table.source}: {others:,} of {rows:,} rows are not labelled 1, and may or may not "
            "be links. --labels takes only the rows labelled 1, and --no-labels takes all."
        )
    return Mark.UNLABELLED


def _bad_rows(tally: RowTally, wanted: ReadRequest, faults: Mark, no_links: Mark) -> int:
    """Returns the number of bad rows to skip. Raises if there are any, without --skip-bad-rows."""
    bad = tally.marked(faults, unless=no_links)
    if not bad:
        return 0
    mark = next(own for own in _FAULTS if tally.marked(own & faults, unless=no_links))
    (fault, remedy), (content, file) = _FAULTS[mark], tally.examples[mark]
    example = f"{file} has a row with {fault}: {content!r}"
    if wanted.options.skip_bad_rows:
        log.warning(f"Skipped {counted(bad, 'bad row')}. {example}.")
        return bad
    remedy = remedy.format(format=wanted.flag("format"), delimiter=wanted.flag("delimiter"))
    # Many rows with more fields are part of the format, and skipping them gives a wrong graph.
    is_ragged = tally.rows[Mark.EXTRA_FIELDS] > max(1, tally.rows.total() // 50)
    if bad < tally.rows.total() and not is_ragged:
        remedy += ", or go on without such rows with --skip-bad-rows"
    raise InputError(f"{example} ({counted(bad, 'bad row')} in all). {remedy}.")
