"""Copies as much of a Delta table's log to the local disk as its latest version needs."""

import json
import re
from collections import defaultdict
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from pe_spark._base.files import Location

COMMIT = re.compile(r"\d{20}\.json")
CHECKPOINT = re.compile(
    r"\d{20}\.checkpoint(\.\d{10}\.(?P<parts>\d{10})|\.[0-9a-f-]{36})?\.(parquet|json)"
)
"""A checkpoint in one file, one part of a checkpoint, or a V2 checkpoint named by a UUID."""
_SIDECARS = "_sidecars"


def _version_of(file: Location) -> int:
    """Returns the version of a commit or a checkpoint, with which its name begins."""
    return int(file.name[:20])


def copy_log(log: Location, target: Location) -> None:
    """Copies the newest whole checkpoint, its sidecars and the commits from it on to a new folder.

    `_last_checkpoint` is not read. It is only a hint, which may be empty, stale or missing.
    """
    files = log.children() if log.is_folder() else []
    checkpoint = _newest_checkpoint(files)
    first = _version_of(checkpoint[0]) if checkpoint else 0
    commits = [file for file in files if COMMIT.fullmatch(file.name) and _version_of(file) >= first]
    target.make_folder()
    for file in (*checkpoint, *commits):
        (target / file.name).write(file.read())
    for file in checkpoint:
        for name in _sidecars_of(target / file.name):
            (target / _SIDECARS).make_folder()
            (target / _SIDECARS / name).write((log / _SIDECARS / name).read())


def _newest_checkpoint(files: list[Location]) -> list[Location]:
    """Returns the files of the newest checkpoint whose writer finished, or none."""
    checkpoints: dict[tuple[int, int, str], list[Location]] = defaultdict(list)
    for file in files:
        if named := CHECKPOINT.fullmatch(file.name):
            parts = named["parts"]
            checkpoints[_version_of(file), int(parts or 1), parts or file.name].append(file)
    for (_, count, _), found in sorted(checkpoints.items(), reverse=True):
        if len(found) == count and all(file.sizes().get(".") for file in found):
            return found
    return []


def _sidecars_of(checkpoint: Location) -> list[str]:
    """Returns the names of the files in which a local V2 checkpoint lists the table's data."""
    if checkpoint.name.endswith(".json"):
        lines = checkpoint.read().splitlines()
        sidecars = [json.loads(line).get("sidecar") for line in lines if line.strip()]
    else:
        stored = pq.ParquetFile(pa.BufferReader(checkpoint.read()))
        if "sidecar" not in stored.schema_arrow.names:
            return []
        sidecars = stored.read(["sidecar"])["sidecar"].to_pylist()
    return [unquote(sidecar["path"].rpartition("/")[2]) for sidecar in sidecars if sidecar]
