"""The entry point for reading links, pairs, node lists, test sets and attributes."""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._read import formats
from pe_spark._read.checker import RowChecker
from pe_spark._read.checks.tally import Mark
from pe_spark._read.columns import Column
from pe_spark._read.names import Naming, naming_of
from pe_spark._read.roles import Roles, assign_roles
from pe_spark._read.rows import Rows, Store
from pe_spark._read.sources import EmptyInputError, FileSet
from pe_spark._read.table import Table, Trait
from pe_spark._read.verdict import settle
from pe_spark._read.wanted import ReadRequest

log = logger(__name__)

_SHARE_OF_ONE_SET = 0.05
"""If two columns share fewer of their text ids, those may be the same names by chance."""


def parse(source: object, wanted: ReadRequest) -> Table:
    """Returns the table in a set of files, or in a Python object such as a pandas DataFrame."""
    if isinstance(source, FileSet):
        return formats.parse_files(source, wanted)
    from pe_spark._read.formats.objects import parse_object

    return parse_object(source, wanted)


def read(table: Table, wanted: ReadRequest, check: Callable[[RowChecker], Store]) -> Rows:
    """Returns a table's good rows. Raises InputError if it has bad ones, or two readings.

    `check` is the runner's part: it passes all rows through a checker, and stores them.
    """
    roles = _roles(table, wanted)
    store = check(RowChecker(wanted.ends, roles))
    conversion, facts = settle(table, roles, store.tally, wanted)
    rows = Rows(facts, store, conversion)
    if store.tally.marked(conversion.dropped | Mark.DISLIKE):
        rows = rows.recounted()
    if not wanted.is_list and pa.string() in rows.facts.types:
        _describe_ids(table, roles)
    if not _has_two_sides(table, rows, wanted):
        if (
            Trait.DIRECTED in table.traits
            and wanted.options.directed is None
            and not (wanted.is_list or rows.has_types)
        ):
            log.info(f"{table.source} says that it is directed. Arrows count only with --directed.")
        return rows
    return rows.converted(two_sided=True)


def preview(source: FileSet, wanted: ReadRequest) -> None:
    """Raises InputError for what the start of a text file of links shows to be wrong."""
    first = replace(source, files=source.files[:1])
    try:
        if formats.format_of(first, wanted) in ("text", "jsonl"):
            _roles(parse(first, wanted), wanted)
    except EmptyInputError:
        if len(source.files) <= 1:
            raise


def name_of(source: object) -> str:
    """Returns an input's name for messages: its path, `table:NAME`, or "the" and its type."""
    return str(source) if isinstance(source, str | FileSet) else f"the {type(source).__name__}"


def _roles(table: Table, wanted: ReadRequest) -> Roles:
    if not wanted.is_list and not any(map(len, table.sample)):
        raise EmptyInputError(f"{table.source} is empty: it has no rows.")
    return assign_roles(table, wanted)


def _has_two_sides(table: Table, rows: Rows, wanted: ReadRequest) -> bool:
    """Returns whether the ends are separate sets of nodes. Raises if that is unclear."""
    options, source = wanted.options, table.source
    if options.bipartite is not None or wanted.is_list:
        return bool(options.bipartite) and len(wanted.ends) > 1
    names = " and ".join(map(repr, rows.facts.end_names))
    naming, reason = naming_of(rows.facts.end_names), f"{names} name two kinds of node"
    if Trait.TWO_SIDED in table.traits:
        naming, reason = Naming.TWO_KINDS, "it says that it has two kinds of node"
    if naming == Naming.ONE_KIND or (naming == Naming.UNKNOWN and options.directed):
        return False
    if naming == Naming.UNKNOWN or options.directed:
        shared, fewest = rows.overlap()
        is_text = rows.facts.types[0] == pa.string() and naming == Naming.UNKNOWN
        if shared and not (is_text and shared >= _SHARE_OF_ONE_SET * fewest):
            instead = " in place of --directed" if options.directed else ""
            raise InputError(
                f"{source}: {names} have {shared:,} of their ids in common. If such an id is one "
                f"node, give --no-bipartite. If they hold two kinds of node, give "
                f"--bipartite{instead}."
            )
        if options.directed:
            raise InputError(
                f"{source}: {reason}, so no path follows their arrows. Drop --directed for two "
                "sides, or add --no-bipartite."
            )
        if shared:
            return False
        reason = f"{names} have no id in common"
    log.info(f"{source} is read as two-sided, since {reason}. --no-bipartite reads one set.")
    return True


def _describe_ids(table: Table, roles: Roles) -> None:
    """Logs that ids which differ only by case, width or the kind of space are separate nodes."""
    ids = pc.unique(pa.concat_arrays([Column(table, at).distinct for at in roles.ends]))
    folded = pc.replace_substring_regex(pc.utf8_lower(pc.utf8_normalize(ids, "NFKC")), r"\s+", " ")
    counts = pc.value_counts(folded)
    for shared in counts.field("values").filter(pc.greater(counts.field("counts"), 1))[:1]:
        first, second = ids.filter(pc.equal(folded, shared))[:2].to_pylist()
        log.info(f"{table.source}: ids such as {first!r} and {second!r} are separate nodes.")
