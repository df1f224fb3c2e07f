"""Parses sparse matrices that `scipy.sparse.save_npz` has saved."""

from scipy import sparse

from pe_spark._read import content
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.matrix import Matrix, of_scipy
from pe_spark._read.formats.network import file_by_file
from pe_spark._read.wanted import ReadRequest


@file_by_file
def parse_npz(file: SourceFile, wanted: ReadRequest) -> Matrix:
    """Returns a file's matrix, with ids from 0. Raises InputError if it is not a valid one."""
    with file.archive(), file.stored() as raw:
        try:
            matrix = sparse.load_npz(raw)
        except MemoryError:
            raise file.too_large(content.WHOLE_BYTES) from None
        if hasattr(matrix, "check_format"):
            # SciPy's compiled loops trust the offsets, and loading checks only their ends.
            matrix.check_format(full_check=True)
        return of_scipy(matrix, wanted, str(file))
