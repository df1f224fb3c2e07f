"""Recognises folders in which a log says which files are current.

These are Delta, Hudi and Iceberg tables, and the output of Spark streams. Read as plain Parquet,
they could also give rows that were deleted or never committed.
"""

import json
from urllib.parse import unquote

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location

DELTA_LOG = "_delta_log"
_SINK_LOG = "_spark_metadata"
_THROUGH_SPARK = "Give it as table:NAME from a catalog, or pass the DataFrame that Spark reads."
_NAME_IT = "Give the path of that folder alone."


def is_delta(folder: Location) -> bool:
    """Returns whether the location is the top folder of a Delta table."""
    return folder.is_folder() and (folder / DELTA_LOG).is_folder()


def committed_files(folder: Location, children: list[Location]) -> set[str] | None:
    """Returns the names of the files that a Spark stream has committed to a folder.

    Returns None for a plain folder, and raises InputError for a Delta, Hudi or Iceberg table.
    `children` are the folder's entries.
    """
    names = {child.name for child in children}
    if _SINK_LOG in names:
        return _in_sink_log(folder / _SINK_LOG)
    if table := _table_at(folder, names):
        raise InputError(f"{folder} is {table[0]}, whose files may hold deleted rows. {table[1]}")
    return None


def refuse_parts_of_tables(roots: list[Location]) -> None:
    """Raises InputError if a path lies inside a table, so that reading it would bypass the log."""
    seen: set[str] = set()
    for root in roots:
        folder = root.parent
        # Only partition folders, and Iceberg's data folder, lie between a table and its files.
        while folder.path not in seen and folder.name:
            seen.add(folder.path)
            if table := _table_at(folder, _table_markers(folder)):
                raise InputError(
                    f"{root} is part of {table[0]}, {folder}, whose files may hold rows that do "
                    f"not count. {table[1]}"
                )
            if "=" not in folder.name and folder.name != "data":
                break
            folder = folder.parent


def _table_markers(folder: Location) -> set[str]:
    """Returns the names of the folder's entries that could show it to be a table."""
    marks = (DELTA_LOG, _SINK_LOG, ".hoodie", "metadata")
    try:
        return {name for name in marks if (folder / name).exists()}
    except OSError:
        return set()  # The user may have no access to folders above the given path.


def _table_at(folder: Location, names: set[str]) -> tuple[str, str] | None:
    """Returns the kind of table and advice on reading it, or None for a plain folder.

    `names` are those of the folder's entries.
    """
    if DELTA_LOG in names:
        return "a Delta table", _NAME_IT
    if _SINK_LOG in names:
        return "the output of a Spark stream", _NAME_IT
    if ".hoodie" in names:
        return "a Hudi table", _THROUGH_SPARK
    metadata = folder / "metadata"
    entries = metadata.children() if "metadata" in names and metadata.is_folder() else []
    if any(".metadata.json" in entry.name for entry in entries):
        return "an Iceberg table", _THROUGH_SPARK
    return None


def _in_sink_log(log: Location) -> set[str]:
    """Returns the names of the data files that a stream's log lists as added.

    The log has a file for each batch, with a version line and then JSON lines. A `.compact` file
    repeats all batches before it, so earlier files are not read.
    """
    batches = {
        int(number): file
        for file in log.children()
        if (number := file.name.removesuffix(".compact")).isdecimal()
    }
    start = max((n for n, file in batches.items() if file.name.endswith(".compact")), default=0)
    names = set()
    for file in (file for number, file in batches.items() if number >= start):
        with file.open() as stream:
            lines = stream.read().splitlines()[1:]
        try:
            entries = [json.loads(line) for line in lines]
            added = (entry["path"] for entry in entries if entry.get("action") != "delete")
            names |= {unquote(path.rpartition("/")[2]) for path in added}
        except (ValueError, KeyError, AttributeError, RecursionError):
            raise InputError(
                f"{file} is no valid log of a Spark stream. {_THROUGH_SPARK}"
            ) from None
    return names
