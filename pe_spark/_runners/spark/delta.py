"""Writes the output as a Delta table in Spark's catalog, with the session's own Delta library."""

import json
import re
from collections.abc import Sequence

from pyspark.errors import AnalysisException, ParseException

from pe_spark._core.errors import InputError
from pe_spark._core.files import Location
from pe_spark._core.publishing.delta import TableState, foreign_table_error
from pe_spark._core.publishing.delta_log import Commit
from pe_spark._core.publishing.manifest import Manifest
from pe_spark._core.publishing.output import Output
from pe_spark._runners.spark.files import SessionSource, locate

_NAME = re.compile(r"\w+(\.\w+){0,2}", re.ASCII)
_KEEPS_THE_ROWS = ("OPTIMIZE", "VACUUM", "SET TBLPROPERTIES", "UNSET TBLPROPERTIES", "UPGRADE")
"""How the names begin of the operations in a Delta history that change no row."""


class TableOutput(Output):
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

    def _standing(self) -> TableState:
        """Returns the last manifest in the table's history, and whether the rows changed since."""
        if not self._exists():
            return TableState(None, is_changed=False)
        history = self._spark.sql(f"DESCRIBE HISTORY {self._quoted}").collect()
        history.sort(key=lambda row: -row.version)
        commits = (
            Commit(row.userMetadata, not row.operation.startswith(_KEEPS_THE_ROWS))
            for row in history
        )
        return TableState.after(commits, self)

    def manifest(self) -> Manifest | None:
        """Returns the manifest of the newest commit that has one, if any."""
        return self._standing().manifest

    def matches(self, manifest: Manifest) -> bool:
        """Returns whether no other writer has changed the rows since the last run's commit."""
        return not self._standing().is_changed

    def contents(self) -> list[str]:
        """Returns the table's name if a run wrote it, or nothing if it is absent or empty.

        Raises `InputError` for a table with rows that pe-spark did not write.
        """
        if self.manifest() is not None:
            return [self._name]
        if self._exists() and not self._spark.table(self._quoted).isEmpty():
            raise foreign_table_error(self)
        return []

    def can_install(self, ready: Location, manifest: Manifest) -> bool:
        """Returns whether `ready` holds exactly the manifest's files, at their listed sizes."""
        return bool(ready.sizes() == manifest["files"])

    def install(self, ready: Location, manifest: Manifest, replaces: list[str]) -> None:
        """Replaces the table's rows and schema with the files in `ready`, in one commit."""
        rows = self._spark.read.parquet(ready.pattern)
        # Delta chooses and tracks the table's files, so the manifest lists none.
        about = json.dumps(manifest | {"files": {}})
        writer = rows.write.format("delta").options(overwriteSchema=True, userMetadata=about)
        writer.saveAsTable(self._quoted, mode="overwrite")
