"""A Delta table in Spark's catalog as the output, written by the session's own Delta library."""

import json
import re
from collections.abc import Sequence

from pyspark.errors import AnalysisException, ParseException

from pe_spark._core.errors import InputError
from pe_spark._core.files import Location
from pe_spark._core.publishing.delta import TableState, foreign_table
from pe_spark._core.publishing.delta_log import Commit
from pe_spark._core.publishing.manifest import Manifest
from pe_spark._core.publishing.output import Output
from pe_spark._runners.spark.files import SessionSource, locate

_NAME = re.compile(r"\w+(\.\w+){0,2}", re.ASCII)
_KEEPS_THE_ROWS = ("OPTIMIZE", "VACUUM", "SET TBLPROPERTIES", "UNSET TBLPROPERTIES", "UPGRADE")


class TableOutput(Output):
    kind = "catalog table"

    def __init__(
        self, session: SessionSource, name: str, scratch: str | None, inputs: Sequence[str]
    ) -> None:
        """The run works in `scratch`, or else in its database's folder. `inputs` are tables."""
        if not _NAME.fullmatch(name):
            raise InputError(
                f"--output table:{name} needs a name of letters, digits and underscores, "
                "as in table:scores or table:links.scores."
            )
        self._spark, self._name = session(), name
        self._quoted = ".".join(f"`{part}`" for part in name.split("."))
        catalog, database, table = self._in_full(name)
        if (catalog, database, table) in map(self._in_full, inputs):
            raise InputError(f"The output {self} is also an input. Write elsewhere.")
        self._check_session()
        try:
            home = self._spark.catalog.getDatabase(f"`{catalog}`.`{database}`").locationUri
        except AnalysisException:
            raise InputError(f"{self} needs the database {database}. Create it first.") from None
        if not (folder := scratch or home):
            raise InputError(f"The database of {self} has no folder to work in. Give --scratch.")
        super().__init__(locate(folder, session) / (f"{database}.{table}" if scratch else table))

    def _in_full(self, name: str) -> tuple[str, ...]:
        current = self._spark.catalog.currentCatalog(), self._spark.catalog.currentDatabase()
        parts = name.replace("`", "").split(".")
        return tuple(part.lower() for part in [*current[: max(3 - len(parts), 0)], *parts])

    def __str__(self) -> str:
        return f"table:{self._name}"

    def _check_session(self) -> None:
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
                raise foreign_table(self) from None

    def _exists(self) -> bool:
        return self._spark.catalog.tableExists(self._quoted)

    def _standing(self) -> TableState:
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
        return self._standing().manifest

    def matches(self, manifest: Manifest) -> bool:
        return not self._standing().is_changed

    def contents(self) -> list[str]:
        if self.manifest() is not None:
            return [self._name]
        if self._exists() and not self._spark.table(self._quoted).isEmpty():
            raise foreign_table(self)
        return []

    def can_install(self, ready: Location, manifest: Manifest) -> bool:
        return bool(ready.sizes() == manifest["files"])

    def install(self, ready: Location, manifest: Manifest, replaces: list[str]) -> None:
        rows = self._spark.read.parquet(ready.pattern)
        # The files are Delta's own business here, and the manifest lists none.
        about = json.dumps(manifest | {"files": {}})
        writer = rows.write.format("delta").options(overwriteSchema=True, userMetadata=about)
        writer.saveAsTable(self._quoted, mode="overwrite")
