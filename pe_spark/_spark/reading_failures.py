"""Tells a sound file that Spark cannot decompress from other failures of the executors.

Which codecs Spark has depends on the cluster, and padding after a gzip stream shows only when the
stream ends. So Spark tries first.
"""

import re
from urllib.parse import unquote

from pe_spark._base.errors import InputError
from pe_spark._read.formats.columnar import ColumnarScan
from pe_spark._read.plan import Scan
from pe_spark._read.text.lines import LineScan
from pe_spark._spark.reading_scans import key_of

_MISSING_CODEC = r"compress\w*\.(\w+)Codec was not found"
_BAD_GZIP = r"not a gzip file|incorrect header check|Unexpected end of input stream"
_CHUNK_BYTES = 1 << 22


def reason_to_read_on_driver(error: Exception, scan: Scan, name: str) -> str | None:
    """Returns why the driver can read what the executors failed on, or None if it cannot.

    Raises InputError if the file that Spark names is damaged, or if Spark lacks the codec of a
    table, which only Spark can read.
    """
    message = unquote(str(error))
    if codec := re.search(_MISSING_CODEC, message):
        reason = f"Spark has no codec for its {codec[1]} compression"
        if isinstance(scan, ColumnarScan):
            return reason
        raise InputError(
            f"{name} cannot be read: {reason}. Write it with Snappy or Zstandard."
        ) from None
    if not (isinstance(scan, LineScan) and re.search(_BAD_GZIP, message)):
        return None
    for file, _ in scan.files:
        if key_of(file.location.uri) in message:
            # Damage raises here, before the driver has read all the other files in vain.
            for _chunk in file.chunks(_CHUNK_BYTES):
                pass
    return "Spark takes it for gzip and cannot decompress it, as happens if it is padded with zeros"
