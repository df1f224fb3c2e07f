"""Gives the columns of a table of attributes one of three types, whatever the input's format.

Floats in a list stay floats. Any other list holds text, and any other value is text.
"""

import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.errors import InputError
from pe_spark._read.checks.numbers import is_numeric
from pe_spark._read.checks.texts import is_text
from pe_spark._read.checks.times import is_date_type

FLOATS, TEXTS = pa.list_(pa.float32()), pa.list_(pa.string())


def role_of(number: int) -> str:
    """Returns the name that the attribute of this number has in batches of rows."""
    return f"attribute{number}"


def is_list(kind: pa.DataType) -> bool:
    """Returns whether the type is one of Arrow's lists."""
    tests = pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list
    return any(test(kind) for test in tests)


def attribute_type(kind: pa.DataType, column: str, source: str) -> pa.DataType:
    """Returns `FLOATS`, `TEXTS` or text for a stored type. Raises InputError if none fits."""
    inner = kind.value_type if is_list(kind) else kind
    inner = inner.value_type if pa.types.is_dictionary(inner) else inner
    if not (is_text(inner) or is_numeric(inner) or is_date_type(inner) or pa.types.is_null(inner)):
        raise InputError(
            f"{source}: column {column!r} has type {kind}, but an attribute is a number, a date, "
            f"text or a list of those. Leave it out, with {column}:ignore among the attributes' "
            "columns."
        )
    if not is_list(kind):
        return pa.string()
    return FLOATS if pa.types.is_floating(inner) else TEXTS


def as_attribute(values: pa.Array, kind: pa.DataType) -> pa.Array:
    """Returns the values in a type that `attribute_type` gave. Dates and times become ISO text."""
    if values.null_count == len(values):
        return pa.nulls(len(values), kind)
    if is_date_type(values.type):
        zone = getattr(values.type, "tz", None)
        seconds = values.cast(pa.timestamp("s", zone), safe=False).cast(pa.timestamp("s"))
        return pc.replace_substring(seconds.cast(pa.string()), " 00:00:00", "")
    return values.cast(kind)
