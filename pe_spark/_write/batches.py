"""Batches of scores, stored one by one so that a killed run can resume."""

import uuid

from pe_spark._base.digests import digest
from pe_spark._base.files import Location
from pe_spark._version import __version__
from pe_spark._write.publication import Publication
from pe_spark._write.table import Table, part_files

_FORMAT_VERSION = 3


class BatchStore:
    """A job's finished batches, as Parquet files in `folder`, inside the work folder.

    A batch is finished once the work folder has its marker, an empty file named
    done-KEY-NUMBER-ROWS.
    """

    def __init__(self, publication: Publication, plan: object) -> None:
        """Finds the finished batches. Deletes those of another job, `plan` or release.

        `plan` is whatever else decides which rows fall in which batch.
        """
        self._publication = publication
        key = digest([_FORMAT_VERSION, __version__, publication.key, plan])[:32]
        self._prefix = f"done-{key}-"
        self.folder = publication.work / "batches"
        markers = [c.name for c in publication.work.children() if c.name.startswith("done-")]
        if not markers or not all(name.startswith(self._prefix) for name in markers):
            publication.clear(keeps_graph=True)
            markers = []
        self._rows = {int(name.split("-")[2]): int(name.split("-")[3]) for name in markers}
        self.folder.make_folder()

    @property
    def rows(self) -> int:
        """The number of rows computed for the finished batches, according to their markers."""
        return sum(self._rows.values())

    def has(self, number: int) -> bool:
        """Returns whether this batch is finished."""
        return number in self._rows

    def add(self, number: int, scores: Table) -> None:
        """Computes and stores a batch in place of any partial one, and then writes its marker."""
        attempt = new_attempt(self._publication)
        rows = scores.write_parquet(attempt)
        self._publication.check_held()
        prefix = f"part-{number:05d}-"
        for stale in self.folder.children():
            if stale.name.startswith(prefix):
                stale.delete()
        for position, part in enumerate(part_files(attempt)):
            part.move(self.folder / f"{prefix}{position:05d}.parquet")
        (self._publication.work / f"{self._prefix}{number}-{rows}").write(b"")
        self._rows[number] = rows


def new_attempt(publication: Publication) -> Location:
    """Returns a path for a new folder, since a killed run's executors may still write to theirs."""
    return publication.work / f"attempt-{uuid.uuid4().hex}"
