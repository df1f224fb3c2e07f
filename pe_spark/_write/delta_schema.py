"""Decides whether a result fits the schema that a Delta table's owner has defined."""

from typing import Any, NamedTuple

from pe_spark._base.errors import InputError

Field = dict[str, Any]
"""A column as Delta's log and Spark write it in JSON: name, type, nullable and metadata."""

_RESULT_COLUMNS = ("src", "type", "dst", "score", "rank", "side", "filled", "reasons")
GENERATED = "delta.generationExpression"
_FILLED_BY_SPARK = (GENERATED, "delta.identity.start", "CURRENT_DEFAULT")


class TableDefinition(NamedTuple):
    """A Delta table's metadata."""

    id: str
    description: str | None
    fields: list[Field]
    partitioned_by: list[str]
    """The columns that it is partitioned or clustered by."""
    properties: dict[str, str]

    @property
    def is_append_only(self) -> bool:
        """Whether the table forbids the removal of rows."""
        return self.properties.get("delta.appendOnly", "").lower() == "true"

    @property
    def has_constraints(self) -> bool:
        """Whether the table has a CHECK constraint."""
        return any(name.startswith("delta.constraints.") for name in self.properties)

    @property
    def has_rules(self) -> bool:
        """Whether rows must be checked, completed or sorted into folders as they are written."""
        of_columns = any(
            not field["nullable"] or {GENERATED, "delta.invariants"} & field["metadata"].keys()
            for field in self.fields
        )
        return of_columns or bool(self.partitioned_by) or self.has_constraints

    @property
    def is_customised(self) -> bool:
        """Whether the columns are more than the bare ones of a result, which pe-spark creates."""
        are_bare = all(
            field["name"] in _RESULT_COLUMNS and field["nullable"] and not field["metadata"]
            for field in self.fields
        )
        return not are_bare or bool(self.partitioned_by) or self.has_constraints


def check_fit(result: list[Field], table: list[Field], name: object) -> None:
    """Raises `InputError` unless rows with the columns `result` can go in the table as it is.

    The table may have more columns, if they can be null or have a value of their own.
    """
    if misfit := _misfit({field["name"]: field["type"] for field in result}, table):
        columns = ", ".join(f"{field['name']} {field['type']}" for field in result)
        raise InputError(
            f"{name} {misfit}, and pe-spark keeps a schema that a table's owner has defined. "
            f"Alter the table to take the result's columns ({columns}), or write elsewhere."
        )


def _misfit(types: dict[str, Any], table: list[Field]) -> str | None:
    """Returns why the table cannot take columns of these names and types, or None if it can."""
    present = {field["name"] for field in table}
    if missing := [name for name in types if name not in present]:
        return f"has no column {missing[0]!r}"
    for field in table:
        name = field["name"]
        if name in types:
            if field["type"] != types[name]:
                return f"stores {name!r} as {field['type']}"
        elif not field["nullable"] and not any(k in field["metadata"] for k in _FILLED_BY_SPARK):
            return f"has the NOT NULL column {name!r}, which the result lacks"
    return None
