"""Batches of scores, stored one by one so that a killed run can resume."""

import uuid

from pyspark.sql import DataFrame
from pyspark.sql.readwriter import DataFrameWriter

from pe_spark._core.files import Location
from pe_spark._core.publishing.manifest import FORMAT_VERSION, digest
from pe_spark._core.publishing.publication import Publication
from pe_spark._version import __version__


class BatchStore:
    def __init__(self, publication: Publication, plan: object) -> None:
        """Batches of another job, another `plan` for cutting it or another version are dropped."""
        self._publication = publication
        self._key = digest([FORMAT_VERSION, __version__, publication.key, plan])[:32]
        self.folder = publication.work / "batches"
        markers = [c.name for c in publication.work.children() if c.name.startswith("done-")]
        if not markers or not all(self._key in name for name in markers):
            publication.clear()
        self.folder.make_folder()

    def _marker(self, number: int) -> Location:
        return self._publication.work / f"done-{self._key}-{number}"

    def has(self, number: int) -> bool:
        return self._marker(number).exists()

    def add(self, number: int, scores: DataFrame) -> None:
        parts = write_parts(self._publication, scores.write.format("parquet"))
        self._publication.confirm()
        prefix = f"part-{number:05d}-"
        for stale in self.folder.children():
            if stale.name.startswith(prefix):
                stale.delete()
        for place, part in enumerate(parts):
            part.move(self.folder / f"{prefix}{place:05d}.parquet")
        self._marker(number).write(b"")


def write_parts(publication: Publication, writer: DataFrameWriter) -> list[Location]:
    """A new folder each time, since a killed run's executors may still be writing to theirs."""
    attempt = publication.work / f"attempt-{uuid.uuid4().hex}"
    writer.save(attempt.uri)
    return [file for file in attempt.children() if file.name.startswith("part-")]
