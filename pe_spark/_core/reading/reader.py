"""The one way in for links, pairs, node lists and test sets: plan, execute, settle."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeVar

from pe_spark._core.errors import InputError
from pe_spark._core.reading import formats
from pe_spark._core.reading.facts import Facts
from pe_spark._core.reading.objections import KnowsIds
from pe_spark._core.reading.plan import Plan
from pe_spark._core.reading.rows.conversion import Conversion
from pe_spark._core.reading.rows.tally import Tally
from pe_spark._core.reading.sources import FileSet
from pe_spark._core.reading.verdict import settle
from pe_spark._core.reading.wanted import Wanted

_DAMAGE = (
    r"(Unexpected end of|not a Parquet file|CANNOT_READ_FILE_FOOTER|Malformed ORC|"
    r"CANNOT_MERGE|Failed merging|incorrect data check|ZipException|EOFException|"
    r"PARQUET_TYPE_ILLEGAL|Illegal Parquet type|Conflicting directory|TABLE_OR_VIEW_NOT_FOUND|"
    r"PARSE_SYNTAX_ERROR|INVALID_IDENTIFIER|COLUMN_ALREADY_EXISTS|AMBIGUOUS_REFERENCE|"
    r"Parquet column cannot be converted)"
)


class Sifted(Protocol):
    """All rows of a plan after the sieve, wherever a runner keeps them."""

    tally: Tally

    def ends_overlap(self, conversion: Conversion) -> bool: ...

    def close(self) -> None: ...


Kept = TypeVar("Kept", bound=Sifted)


def preview(source: FileSet, wanted: Wanted) -> None:
    """Raise what a sample alone shows to be wrong."""
    formats.plan_from_sample(source, wanted)


def plan_for(source: object, wanted: Wanted) -> Plan:
    if isinstance(source, FileSet):
        return formats.plan_files(source, wanted)
    from pe_spark._core.reading.formats.objects import plan_object

    return plan_object(source, wanted)


def name_of(source: object) -> str:
    return str(source) if isinstance(source, str | FileSet) else f"the {type(source).__name__}"


def read(
    plan: Plan, execute: Callable[[Plan], Kept], wanted: Wanted, name: str, knows: KnowsIds | None
) -> tuple[Kept, Conversion, Facts]:
    sifted = execute(plan)
    try:
        while plan.revised and (better := plan.revised(sifted.tally)):
            sifted.close()
            plan, sifted = better, execute(better)
        return sifted, *settle(plan, sifted.tally, wanted, name, knows, sifted.ends_overlap)
    except BaseException:
        sifted.close()
        raise


@contextmanager
def blaming_the_input(name: str) -> Iterator[None]:
    """Spark tells of a damaged file only in the text of an error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        damage = next((line for line in str(error).splitlines() if re.search(_DAMAGE, line)), None)
        if damage is None:
            raise
        raise InputError(f"{name} cannot be read: {damage.strip()[-300:]}") from None
