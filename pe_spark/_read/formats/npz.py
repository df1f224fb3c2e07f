"""Reads sparse matrices that `scipy.sparse.save_npz` has saved."""

import io

from scipy import sparse

from pe_spark._base.errors import InputError
from pe_spark._read import unpacking
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.matrix import Matrix, of_scipy
from pe_spark._read.formats.network import planner
from pe_spark._read.wanted import ReadRequest


@planner
def plan_npz(file: SourceFile, wanted: ReadRequest) -> Matrix:
    """Returns a file's matrix, with ids from 0. Raises InputError if it is not a valid one.

    `@planner` turns this into a `FormatPlanner`, which takes all the files and returns a plan.
    """
    # This block turns SciPy's errors into InputError, and `zipped_format` checks the size.
    with file.stored() as raw:
        stream = raw if raw.seekable() else io.BytesIO(raw.read(unpacking.WHOLE_BYTES))
        if unpacking.zipped_format(stream, str(file)) != "npz":
            raise InputError(f"{file} is no sparse matrix. Save it with scipy.sparse.save_npz.")
        stream.seek(0)
        try:
            matrix = sparse.load_npz(stream)
        except MemoryError:
            raise unpacking.too_large(str(file), unpacking.WHOLE_BYTES) from None
        if hasattr(matrix, "check_format"):
            # SciPy's compiled loops trust the offsets, and loading checks only their ends.
            matrix.check_format(full_check=True)
        return of_scipy(matrix, "SciPy matrix", wanted, str(file))
