"""Writes the output as a Delta table in Spark's catalog, with the session's own Delta library."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from pe_spark._base.errors import BusyError, InputError
from pe_spark._base.files import Location
from pe_spark._spark.files import SessionSource, locate
from pe_spark._write.delta_log import Commit
from pe_spark._write.delta_schema import Field, TableDefinition, check_fit
from pe_spark._write.delta_table import DeltaTableOutput, foreign_table_error
from pe_spark._write.manifest import Manifest
from pe_spark._write.output import RejectedError

_NAME = re.compile(r"\w+(\.\w+){0,2}", re.ASCII)
_VIOLATION = re.compile(r"InvariantViolationException: (.+)")
_KEEPS_THE_ROWS = (
    "OPTIMIZE",
    "VACUUM",
    "SET TBLPROPERTIES",
    "UNSET TBLPROPERTIES",
    "UPGRADE",
    "ADD COLUMNS",
    "ADD CONSTRAINT",
    "DROP CONSTRAINT",
    "CHANGE COLUMN",
)
"""How the names begin of the operations in a Delta history that change no row."""


class TableOutput(DeltaTableOutput):
    """The output table:NAME. Each run makes one commit, whose user metadata is the manifest."""

    kind = "catalog table"

    def __init__(
        self, session: SessionSource, name: str, scratch: str | None, inputs: Sequence[str]
    ) -> None:
        """Checks the name, the database and the session's Delta support, or raises `InputError`.

        The work folder goes in `scratch`, or else in the database's folder. `inputs` are the names
        of the input tables, none of which may be the output.
        """
        if not _NAME.fullmatch(name):
            raise InputError(
                f"--output table:{name} needs a name of letters, digits and underscores, "
                "as in table:scores or table:links.scores."
            )
        self._spark, self._name = session(), name
        self._quoted = ".".join(f"`{part}`" for part in name.split("."))
        catalog, database, table = self._qualified_name(name)
        if (catalog, database, table) in map(self._qualified_name, inputs):
            raise InputError(f"The output {self} is also an input. Write elsewhere.")
        self._check_session()
        try:
            home = self._spark.catalog.getDatabase(f"`{catalog}`.`{database}`").locationUri
        except AnalysisException:
            raise InputError(f"{self} needs the database {database}. Create it first.") from None
        if not (folder := scratch or home):
            raise InputError(f"The database of {self} has no folder to work in. Give --scratch.")
        super().__init__(locate(folder, session) / (f"{database}.{table}" if scratch else table))

    def _qualified_name(self, name: str) -> tuple[str, ...]:
        """Returns a table's catalog, database and name in lower case, filling in defaults."""
        current = self._spark.catalog.currentCatalog(), self._spark.catalog.currentDatabase()
        parts = name.replace("`", "").split(".")
        return tuple(part.lower() for part in [*current[: max(3 - len(parts), 0)], *parts])

    def __str__(self) -> str:
        return f"table:{self._name}"

    def _check_session(self) -> None:
        """Raises `InputError` if the session lacks Delta, or the table exists and is not Delta."""
        try:
            # Without Delta, only the LIMIT keeps this from describing a table called HISTORY.
            self._spark.sql(f"DESCRIBE HISTORY {self._quoted} LIMIT 1")
        except ParseException:
            raise InputError(
                f"{self} needs Delta Lake in the Spark session: its jars, spark.sql.extensions "
                "and spark.sql.catalog.spark_catalog. A path with --output-format delta needs none."
            ) from None
        except AnalysisException:
            if self._exists():
                raise foreign_table_error(self) from None

    def _exists(self) -> bool:
        return self._spark.catalog.tableExists(self._quoted)

    def _commits(self) -> Iterable[Commit]:
        if not self._exists():
            return []
        history = self._spark.sql(f"DESCRIBE HISTORY {self._quoted}").collect()
        history.sort(key=lambda row: -row.version)
        return [
            Commit(row.userMetadata, not row.operation.startswith(_KEEPS_THE_ROWS))
            for row in history
        ]

    def _detail(self) -> dict[str, Any]:
        return self._spark.sql(f"DESCRIBE DETAIL {self._quoted}").collect()[0].asDict()

    def _definition(self) -> TableDefinition | None:
        if not self._exists():
            return None
        detail = self._detail()
        return TableDefinition(
            detail["id"],
            detail["description"],
            self._spark.table(self._quoted).schema.jsonValue()["fields"],
            [*detail["partitionColumns"], *(detail.get("clusteringColumns") or [])],
            detail["properties"],
        )

    def _folder(self) -> Location:
        return locate(self._detail()["location"], lambda: self._spark)

    def _fields(self, schema: pa.Schema) -> list[Field]:
        return list(from_arrow_schema(schema).jsonValue()["fields"])

    def matches(self, manifest: Manifest) -> bool:
        """Returns whether the history has the last run's commit, and no change of rows since."""
        last = self._last_run()
        return last is not None and not last.is_changed

    def contents(self) -> list[str]:
        """Returns the table's name if a run wrote it, or nothing if it is absent or empty.

        Raises `InputError` if it is append-only, or has rows that pe-spark did not write.
        """
        if (table := self._definition()) is None:
            return []
        is_ours = self.manifest() is not None
        if not is_ours and not self._spark.table(self._quoted).isEmpty():
            raise foreign_table_error(self)
        if table.is_append_only:
            raise InputError(
                f"{self} is append-only, and a run replaces all rows. "
                "Unset its delta.appendOnly, or write elsewhere."
            )
        return [self._name] if is_ours else []

    def can_install(self, ready: Location, manifest: Manifest) -> bool:
        """Returns whether `ready` holds exactly the manifest's files, at their listed sizes."""
        return bool(ready.sizes() == manifest["files"])

    def install(self, ready: Location, manifest: Manifest, replaces: list[str]) -> None:
        """Replaces the table's rows with the files in `ready`, in one commit."""
        rows = self._spark.read.parquet(ready.pattern)
        # Delta chooses and tracks the table's files, so the manifest lists none.
        about = self._user_metadata(manifest, {})
        try:
            checked = self._version()
            self.contents()  # raises if the table has changed since an interrupted run checked it
            columns, table = rows.schema.jsonValue()["fields"], self._definition()
            if fields := self._owners_fields():
                check_fit(columns, fields, self)
            if fields or (table and table.fields == columns):
                self._replace_rows(rows, about)
                return
            self._replace_table(rows, about)
        except InputError as error:
            raise RejectedError(str(error)) from None
        # Spark takes no version to commit against, so a rival commit can only be noticed.
        if table and self._version() > checked + 1:
            raise BusyError(
                f"Another writer changed {self} while its columns were replaced. Look at its "
                f"history after version {checked}, and repeat any change to its definition."
            )

    def _version(self) -> int:
        """Returns the table's latest version, or -1 if there is no table."""
        if not self._exists():
            return -1
        return int(self._spark.sql(f"DESCRIBE HISTORY {self._quoted} LIMIT 1").collect()[0].version)

    def _replace_rows(self, rows: DataFrame, user_metadata: str) -> None:
        """Keeps the table's definition. Raises `InputError` if a row breaks a constraint."""
        # A session's dynamic mode would keep the partitions for which there is no new row.
        options = {"userMetadata": user_metadata, "partitionOverwriteMode": "static"}
        try:
            rows.writeTo(self._quoted).options(**options).overwrite(F.lit(True))
        except Exception as error:
            if not (violation := _VIOLATION.search(str(error))):
                raise
            raise InputError(
                f"The result breaks a constraint of {self}, which is left as it was. Drop that "
                f"constraint, or write elsewhere. Delta says: {violation[1]}"
            ) from None

    def _replace_table(self, rows: DataFrame, user_metadata: str) -> None:
        """Gives the table the columns of `rows`, and keeps its comment and its properties."""
        writer = rows.writeTo(self._quoted).using("delta").option("userMetadata", user_metadata)
        if table := self._definition():
            for name, value in table.properties.items():
                writer = writer.tableProperty(name, value)
            if table.description:
                writer = writer.tableProperty("comment", table.description)
        writer.createOrReplace()
