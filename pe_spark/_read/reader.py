"""The entry point for reading links, pairs, node lists and test sets.

Reading has three steps. A format makes a plan, a runner executes it by checking every row, and
`verdict.settle` decides from the tally how the checked rows are converted.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol, TypeVar

from pe_spark._base.errors import InputError
from pe_spark._read import formats
from pe_spark._read.checks.conversion import Conversion
from pe_spark._read.checks.measures import thousands_separator
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.facts import Facts
from pe_spark._read.objections import KnowsIds
from pe_spark._read.plan import ReadPlan
from pe_spark._read.sources import EmptyInputError, FileSet
from pe_spark._read.verdict import settle
from pe_spark._read.wanted import ReadRequest

_DAMAGE = (
    r"(Unexpected end of|not a Parquet file|CANNOT_READ_FILE_FOOTER|Malformed ORC|"
    r"CANNOT_MERGE|Failed merging|incorrect data check|ZipException|EOFException|"
    r"PARQUET_TYPE_ILLEGAL|Illegal Parquet type|Conflicting directory|TABLE_OR_VIEW_NOT_FOUND|"
    r"PARSE_SYNTAX_ERROR|INVALID_IDENTIFIER|COLUMN_ALREADY_EXISTS|AMBIGUOUS_REFERENCE|"
    r"Parquet column cannot be converted)"
)


class CheckedRows(Protocol):
    """All rows of a plan after the row checker has seen them, wherever a runner keeps them."""

    tally: RowTally

    def close(self) -> None:
        """Frees the stored rows."""


Checked = TypeVar("Checked", bound=CheckedRows)


def preview(source: FileSet, wanted: ReadRequest) -> None:
    """Raises InputError for what a sample alone shows to be wrong, in text and JSON Lines."""
    try:
        formats.plan_from_sample(source, wanted)
    except EmptyInputError:
        if not wanted.is_list:  # Whether a list may be empty is for the job to say.
            raise


def plan_for(source: object, wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for a set of files, or for a Python object such as a pandas DataFrame."""
    if isinstance(source, FileSet):
        return formats.plan_files(source, wanted)
    from pe_spark._read.formats.objects import plan_object

    return plan_object(source, wanted)


def name_of(source: object) -> str:
    """Returns an input's name for messages: its path, `table:NAME`, or "the" and its type."""
    return str(source) if isinstance(source, str | FileSet) else f"the {type(source).__name__}"


def read(
    plan: ReadPlan,
    execute: Callable[[ReadPlan], Checked],
    wanted: ReadRequest,
    name: str,
    knows: KnowsIds | None,
) -> tuple[Checked, Conversion, Facts]:
    """Returns the checked rows, the conversion to apply to them, and the facts about the input.

    `execute` checks all rows of a plan, and is called again whenever their tally leads to a revised
    plan. `name` is the input's name for messages, and `knows` is None unless a graph has been
    built.

    The caller must close the rows. If the input is refused, they are closed here.
    """
    checked = execute(plan)
    try:
        while better := _revised(plan, checked.tally):
            checked.close()
            plan, checked = better, execute(better)
        return checked, *settle(plan, checked.tally, wanted, name, knows)
    except BaseException:
        checked.close()
        raise


def _revised(plan: ReadPlan, tally: RowTally) -> ReadPlan | None:
    """Returns a better plan if the tally shows that some rows were misread, and else None."""
    if plan.revised and (better := plan.revised(tally)):
        return better
    if not plan.thousands and (separator := thousands_separator(tally)):
        return replace(plan, thousands=separator, revised=None)
    return None


@contextmanager
def blaming_the_input(name: str) -> Iterator[None]:
    """Turns Spark's errors about a damaged input or an unknown table into InputError.

    Spark shows the cause only in an error's text, so that is matched. Other errors pass through.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        damage = next((line for line in str(error).splitlines() if re.search(_DAMAGE, line)), None)
        if damage is None:
            raise
        raise InputError(f"{name} cannot be read: {damage.strip()[-300:]}") from None
