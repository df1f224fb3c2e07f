"""Reads whole-number floats as integer ids. One missing value makes a pandas column floats."""

import numpy as np
import pyarrow as pa

from pe_spark._base.errors import InputError


def exact_below(bits: int) -> int:
    """Returns the size from which a float of so many bits may be another integer, rounded."""
    return 1 << {16: 11, 32: 24, 64: 53}[bits]


def as_integers(
    ids: pa.Array | pa.ChunkedArray, column: str, source: str
) -> pa.Array | pa.ChunkedArray:
    """Returns float ids as int64, with null for NaN. Ids of any other type are returned as given.

    Raises InputError if a float has a fraction, or is so large that it may have lost digits.
    """
    kind = ids.type.value_type if pa.types.is_dictionary(ids.type) else ids.type
    if not pa.types.is_floating(kind):
        return ids
    values = ids.cast(kind).to_numpy(zero_copy_only=False).astype(np.float64)
    is_missing = np.isnan(values)
    values[is_missing] = 0
    unfit = values[(values != np.floor(values)) | (np.abs(values) >= exact_below(kind.bit_width))]
    if len(unfit):
        raise unfit_float_error(float(unfit.min()), column, source)
    return pa.array(values.astype(np.int64), mask=is_missing)


def unfit_float_error(value: float, column: str, source: str) -> InputError:
    """Returns the error for a float that cannot be an id."""
    if value.is_integer():
        return InputError(
            f"{source}: column {column!r} has the float {value!r}, which is so large that it may "
            "have lost digits, and several ids may have become one. Load them as integers or text."
        )
    return InputError(
        f"{source}: column {column!r} has the float {value!r}, but ids are integers or text. "
        "Cast it, or name others with --source-column and --target-column."
    )
