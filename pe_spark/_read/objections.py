"""Raises errors and logs warnings for what a tally shows to be wrong or doubtful.

Where there is a remedy, the message gives it.
"""

import logging
from collections.abc import Callable

from pe_spark._base.errors import InputError
from pe_spark._base.words import counted
from pe_spark._read.checks.ids import look_alikes
from pe_spark._read.checks.measures import weight_fault
from pe_spark._read.checks.tally import Mark, Observation, RowTally
from pe_spark._read.checks.times import time_fault
from pe_spark._read.content import MAX_LINE, wrong_encoding
from pe_spark._read.plan import PANDAS_HEADER, ReadPlan
from pe_spark._read.wanted import ReadRequest

log = logging.getLogger(__name__)

KnowsIds = Callable[[tuple[str, ...]], bool]
"""Returns whether any of the given ids is in the graph. This settles doubts about a list."""

_FAULTS = {
    Observation.NOT_AN_OBJECT: "something other than one JSON object",
    Observation.TOO_LONG: f"more than the limit of {MAX_LINE:,} bytes",
    Observation.EXTRA_FIELDS: "more fields than the other rows",
    Observation.BROKEN_QUOTING: "broken quoting",
    Observation.MISSING_END: "a missing end",
}


def refuse_bad_rows(
    tally: RowTally, wanted: ReadRequest, source: str, faults: Mark, no_links: Mark
) -> int:
    """Returns the number of bad rows to skip. Raises if there are any, without --skip-bad-rows.

    A row with a mark in `faults` is bad, unless it also has one in `no_links`, since its label then
    leaves it out anyway. Ids in a wrong encoding and ambiguous commas in weights always raise.
    """
    if garbled := tally.examples.get(Observation.GARBLED):
        raise wrong_encoding(garbled.file, "utf-8", garbled.content)
    _refuse_unclear_weights(tally, source)
    lines = sum(tally.observations[observation] for observation in _FAULTS)
    bad = lines + tally.marked(faults | no_links) - tally.marked(no_links)
    if not bad:
        return 0
    if lines:
        observation = next(
            observation for observation in _FAULTS if tally.observations[observation]
        )
        content, file = tally.examples[observation]
        example = f"{file} has a row with {_FAULTS[observation]}: {content!r}"
        remedy = _remedy_for_lines(tally, wanted)
    else:
        mark = next(m for m in faults if tally.marked(m | no_links) > tally.marked(no_links))
        content = tally.examples[mark].content
        value = content.rpartition(", ")[2].strip()
        role, find_fault = (
            ("weight", weight_fault) if mark == Mark.BAD_WEIGHT else ("time", time_fault)
        )
        fault, remedy = find_fault(value)
        example = f"{source} has a row whose {role} {fault}: {content!r}"
    bad_rows = counted(bad, "bad row")
    if wanted.options.skip_bad_rows:
        log.warning("Skipped %s. %s.", bad_rows, example)
        return bad
    if tally.rows.total() - tally.marked(faults) >= bad and not _is_ragged(tally):
        remedy += ", or go on without such rows with --skip-bad-rows"
    raise InputError(f"{example} ({bad_rows} in all). {remedy}.")


def _is_ragged(tally: RowTally) -> bool:
    """Returns whether more than one row, and more than 2% of them, have extra fields.

    Such rows are then part of the file's format. Skipping them would give a wrong graph, so the
    error does not suggest it.
    """
    return tally.observations[Observation.EXTRA_FIELDS] > max(1, tally.rows.total() // 50)


def _remedy_for_lines(tally: RowTally, wanted: ReadRequest) -> str:
    if not tally.observations[Observation.EXTRA_FIELDS]:
        if tally.observations[Observation.BROKEN_QUOTING]:
            return "If quotes are part of the ids, give --no-quotes. Otherwise mend the input"
        return "Mend the input"
    lists = ""
    if len(wanted.ends) == 2:
        lists = (
            f"If each row is a node and its neighbours, give --{wanted.flag('format')} adjlist. "
        )
    return (
        f"{lists}If ids hold the separator, quote them or give --{wanted.flag('delimiter')}. "
        "Otherwise mend the input"
    )


def _refuse_unclear_weights(tally: RowTally, source: str) -> None:
    """Raises if the weights leave in doubt what a comma or a point in them means."""
    seen = tally.examples.get
    point = seen(Observation.DECIMAL_POINT) or seen(Observation.THOUSANDS_COMMA)
    comma = seen(Observation.DECIMAL_COMMA) or seen(Observation.THOUSANDS_POINT)
    if not seen(Observation.THOUSANDS_POINT):
        point = point or seen(Observation.DECIMAL_OR_THOUSANDS_POINT)
    either = seen(Observation.DECIMAL_OR_THOUSANDS_COMMA)
    if point and comma:
        raise InputError(
            f"{source} mixes weights such as {point.content!r} and {comma.content!r}. "
            "Write all with a decimal point, and without separators of thousands."
        )
    if either and not comma and not seen(Observation.THOUSANDS_COMMA):
        raise InputError(
            f"{source}: the comma in the weight {either.content!r} could mark decimals or "
            "thousands. Write weights with a decimal point, and without separators of thousands."
        )


def refuse_doubts(
    plan: ReadPlan, tally: RowTally, wanted: ReadRequest, source: str, knows: KnowsIds | None
) -> None:
    """Raises InputError if a line could be either a row or a header or comment.

    A first row that may be a header is accepted as data if one of its ids is in another row or, by
    `knows`, in the graph. Lesser doubts are logged as warnings.
    """
    lists_nodes = len(wanted.ends) == 1
    may_ask = lists_nodes and wanted.options.header is None and plan.headings
    if may_ask and knows and knows(plan.headings):
        raise InputError(
            f"{source} starts with {plan.headings[0]!r}, which could be a header or a node of the "
            f"graph. Say which with {wanted.header_flags}."
        )
    first_rows = [doubt.row for doubt in plan.doubts]
    for row in dict.fromkeys(first_rows):
        if tally.uses[row] <= first_rows.count(row) and not (knows and knows(row)):
            raise InputError(
                f"{plan.doubts[first_rows.index(row)].file}: the first row, {', '.join(row)!r}, "
                "could be a header or a link, as its values appear nowhere else. "
                f"Say which with {wanted.header_flags}."
            )
    zero = PANDAS_HEADER[:1]
    if 0 < tally.uses[zero] <= plan.pandas_header_files and not (knows and knows(zero)):
        log.warning(
            f"{source}: the first row, 0 and 1, is read as a link, but 0 is in no other row. "
            f"If it is the default header of pandas, give --{wanted.flag('header')}."
        )
    row_like = tally.examples.get(Observation.ROW_LIKE_COMMENT)
    if row_like and wanted.options.comments is None:
        is_node = lists_nodes and knows and knows((row_like.content.strip(),))
        if is_node or tally.observations[Observation.ID_LIKE_COMMENT]:
            raise InputError(
                f"{source} has ids that start with # or %, so {row_like.content!r} could be a row "
                "or a comment. Say which with --comments or --no-comments."
            )
        log.warning(
            f"{source}: lines such as {row_like.content!r} were skipped as comments. "
            "--no-comments reads them."
        )
    if repeats := tally.observations[Observation.REPEATED_HEADING]:
        log.warning(f"{source}: skipped {repeats:,} more lines that repeat the header.")


def warn_of_look_alikes(tally: RowTally, source: str) -> None:
    """Logs a warning if some ids differ only by case, Unicode width or the kind of space."""
    count, group = look_alikes(tally.ids)
    if count:
        log.warning(
            f"{source}: {count:,} ids differ from another only by case, width or the kind of "
            f"space, as {group[0]!r} and {group[1]!r} do. They stay separate nodes."
        )
