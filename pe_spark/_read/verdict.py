"""Decides from the tally of all rows whether to refuse an input, or how to convert its rows."""

import logging

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read import objections
from pe_spark._read.checks.attributes import role_of
from pe_spark._read.checks.conversion import Conversion, End
from pe_spark._read.checks.ids import common_type
from pe_spark._read.checks.tally import Mark, Observation, RowTally, Spelling
from pe_spark._read.facts import Facts
from pe_spark._read.names import Naming, naming_of
from pe_spark._read.objections import KnowsIds
from pe_spark._read.plan import ReadPlan, Trait
from pe_spark._read.wanted import ReadRequest

log = logging.getLogger(__name__)

_SIDES = ("left:", "right:")


def settle(
    plan: ReadPlan,
    tally: RowTally,
    wanted: ReadRequest,
    source: str,
    knows: KnowsIds | None,
) -> tuple[Conversion, Facts]:
    """Returns the conversion for the checked rows, and the facts about the input.

    It decides the order of day and month, the rows to drop, whether the graph is two-sided, and the
    types of the ids. It logs what the user should know, and raises InputError if the input has bad
    rows or is ambiguous.

    `source` names the input in messages.
    """
    day_first = wanted.time and _is_day_first(tally, wanted, source)
    no_links = _no_links(plan, tally, wanted, source)
    faults = Mark.BAD_WEIGHT | (Mark.NO_TIME_DAY_FIRST if day_first else Mark.NO_TIME_MONTH_FIRST)
    skipped = objections.refuse_bad_rows(tally, wanted, source, faults, no_links)
    objections.refuse_doubts(plan, tally, wanted, source, knows)

    two_sided, declares_sides = _sides(plan, wanted, source)
    chosen = Conversion(
        _ends(plan, tally, wanted, two_sided),
        (*wanted.measures, *map(role_of, range(len(plan.attributes)))),
        int(faults | no_links),
        day_first,
        mirrored=wanted.arcs and Trait.UNDIRECTED in plan.traits,
    )
    _tell_of_ids(chosen, tally, source)
    if Trait.DIRECTED in plan.traits and not wanted.is_list:
        _tell_of_direction(wanted, source, two_sided)

    rows = tally.rows.total()
    kept = rows - tally.marked(chosen.dropped)
    types = tuple(end.type for end in chosen.ends)
    extra_bytes = tally.attribute_bytes + (tally.text_bytes if pa.string() in types else 0)
    return chosen, Facts(
        source,
        plan.description,
        types,
        count=2 * kept if chosen.mirrored else kept,
        id_bytes=16 + round(extra_bytes / max(rows, 1)),
        skipped=skipped,
        comments=tally.observations[Observation.COMMENT],
        ignores_weights=Trait.UNUSED_WEIGHTS in plan.traits and not wanted.weight,
        two_sided=two_sided,
        declares_sides=declares_sides,
        end_names=plan.header.end_names,
        time_column=plan.header.time_column,
        has_dates=Observation.DATE in tally.examples,
        names_test_links=plan.header.names_test_links,
        attributes=plan.attributes,
    )


def _is_day_first(tally: RowTally, wanted: ReadRequest, source: str) -> bool:
    """Returns whether dates such as 01/02/2024 have the day first.

    Raises if that is unclear and matters, or if the times mix numbers with dates.
    """
    seen = tally.examples
    if Observation.NUMERIC_TIME in seen and Observation.DATE in seen:
        raise InputError(
            f"{source} mixes numbers such as {seen[Observation.NUMERIC_TIME].content!r} with "
            f"dates such as {seen[Observation.DATE].content!r}. "
            "Write all its times one way."
        )
    if wanted.options.date_order or Observation.DAY_AND_MONTH_DIFFER not in seen:
        return wanted.options.date_order == "dmy"
    if (Observation.DAY_FIRST in seen) == (Observation.MONTH_FIRST in seen):
        raise InputError(
            f"{source}: day and month cannot be told apart in dates such as "
            f"{seen[Observation.DAY_AND_MONTH_DIFFER].content!r}. "
            "Give --date-order dmy or --date-order mdy."
        )
    return Observation.DAY_FIRST in seen


def _no_links(plan: ReadPlan, tally: RowTally, wanted: ReadRequest, source: str) -> Mark:
    """Returns the marks that drop a row because its label says that it is not a link.

    Unless --labels is given, nothing is dropped if some label is not 0, 1 or -1, or if none is
    0 or 1. Labels that are all 0, or that mix 0 or 1 with -1 or blanks, then raise as ambiguous.
    So do labels of timed events that are mostly 0, as they often mark a rare state such as fraud.
    """
    marks = Mark.LABEL_ZERO | Mark.LABEL_UNCLEAR | Mark.LABEL_OTHER
    count, rows = tally.marked(marks), tally.rows.total()
    if wanted.options.labels is None:
        is_blank = count == rows and not tally.marked(Mark.LABEL_ZERO)
        if tally.marked(Mark.LABEL_OTHER) or is_blank:
            return Mark(0)  # Such labels are names or categories, not 0/1 flags.
        if count == rows or tally.marked(Mark.LABEL_UNCLEAR):
            example = tally.examples.get(Mark.LABEL_UNCLEAR)
            which = f"labels such as that of {example.content!r}" if example else "only the label 0"
            raise InputError(
                f"{source} has {which}, which may or may not mean a link. "
                "--labels takes only the rows labelled 1, and --no-labels takes all."
            )
        if plan.header.labels_events and 2 * count > rows:
            raise InputError(
                f"{source}: {count:,} of {rows:,} rows have the label 0, which may mean no link or "
                "describe an event that did happen. --labels takes only the rows labelled 1, and "
                "--no-labels takes all."
            )
    if count:
        log.warning(
            f"{source}: {count:,} of {rows:,} rows are not labelled 1, and were left out as pairs "
            "that are no links. --no-labels reads them."
        )
    return marks


def _sides(plan: ReadPlan, wanted: ReadRequest, source: str) -> tuple[bool, bool]:
    """Returns `Facts.two_sided` and `Facts.declares_sides`, and logs the reason for either."""
    options = wanted.options
    if options.bipartite is not None or wanted.is_list:
        return bool(options.bipartite) and len(wanted.ends) > 1, False
    if plan.traits & {Trait.TWO_SIDED, Trait.NUMBERED_BY_SIDE}:
        log.warning(
            f"{source} says that it has two kinds of node, but is read as one set, in which any "
            "two may be suggested. --bipartite keeps to pairs across the sides."
        )
        return False, True
    naming = naming_of(plan.header.end_names)
    if naming == Naming.ONE_KIND:
        return False, False
    names = " and ".join(map(repr, plan.header.end_names))
    if naming == Naming.TWO_KINDS and not options.directed:
        log.info(
            f"{source}: the columns {names} name two kinds of node, so the graph is read as "
            "two-sided. --no-bipartite reads them as one set."
        )
        return True, False
    instead = " in place of --directed" if options.directed else ""
    log.warning(
        f"{source}: the columns {names} are read as one set of nodes, so an id that is in both is "
        f"one node. If they hold two kinds of thing, give --bipartite{instead}. --no-bipartite "
        "silences this."
    )
    return False, True


def _ends(plan: ReadPlan, tally: RowTally, wanted: ReadRequest, two_sided: bool) -> tuple[End, ...]:
    """Returns how each end's ids are converted. The ends share a type unless `two_sided`.

    If each column numbers its own nodes and --bipartite is not given, the ids get the prefixes
    `left:` and `right:`, which keep the two sides' nodes distinct.
    """
    if plan.id_types:
        spelled, types = [False] * len(wanted.ends), list(plan.id_types)
    else:
        spelled = [
            end in plan.text_ends or _keeps_spelling(end, tally, wanted, two_sided)
            for end in wanted.ends
        ]
        types = [pa.string() if keeps else pa.int64() for keeps in spelled]
    is_marked = Trait.NUMBERED_BY_SIDE in plan.traits and not wanted.options.bipartite
    return tuple(
        End(
            name,
            pa.string() if is_marked else common_type([types[position]] if two_sided else types),
            spelled[position],
            _SIDES[position % 2] if is_marked else "",
        )
        for position, name in enumerate(wanted.ends)
    )


def _keeps_spelling(end: str, tally: RowTally, wanted: ReadRequest, two_sided: bool) -> bool:
    """Returns whether an end's ids stay as they were written, rather than being read as integers.

    They do if any is not a whole number. Whole floats such as 3.0 become integers only if plain
    integers are seen too: in either column, or as the type of the links' ids. In a two-sided graph,
    only the same side counts. They also stay if the other column of a one-sided graph keeps its
    floats.
    """
    seen = tally.spellings
    if (end, Spelling.OTHER) in seen:
        return True
    if (end, Spelling.WHOLE_FLOAT) not in seen:
        return False
    same_side = [end] if two_sided else wanted.ends
    if any({(other, Spelling.OTHER), (other, Spelling.WHOLE_FLOAT)} <= seen for other in same_side):
        return True
    types = wanted.like.types if wanted.like else ()
    in_links = types[wanted.ends.index(end) % 2 :][:1] if two_sided else types
    has_integers = any((other, Spelling.INTEGER) in seen for other in same_side)
    return not has_integers and not any(map(pa.types.is_integer, in_links))


def _tell_of_ids(conversion: Conversion, tally: RowTally, source: str) -> None:
    """Logs what may surprise the user about ids that are rounded, are floats, or look alike."""
    floats = [end for end in conversion.ends if (end.name, Spelling.WHOLE_FLOAT) in tally.spellings]
    has_integers = any(way == Spelling.INTEGER for _, way in tally.spellings)
    if rounded := tally.examples.get(Observation.ROUNDED_ID):
        log.warning(
            f"{source} has ids such as {rounded.content}, which a spreadsheet has rounded, so "
            "several nodes may have become one. Export them as text."
        )
    elif any(not end.keeps_spelling for end in floats):
        log.info(f"{source}: ids written as 3.0 or 1e+05 are read as the integers that they equal.")
    elif floats and has_integers:
        log.warning(
            f"{source} has ids such as 7.0, which is another node than 7. Were they floats?"
        )
    objections.warn_of_look_alikes(tally, source)


def _tell_of_direction(wanted: ReadRequest, source: str, two_sided: bool) -> None:
    """Logs that directions are ignored, unless the user chose that or the graph is two-sided."""
    if wanted.options.directed is None and not two_sided:
        log.info(f"{source} says that it is directed. Arrows are ignored without --directed.")
