"""What all sources with typed columns share: Parquet, ORC, Delta, DataFrames and tables."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import pyarrow as pa

from pe_spark._core.reading.columns import Columns, choose_by_name
from pe_spark._core.reading.plan import Plan, Scan, traits
from pe_spark._core.reading.rows.ids import common_type, id_type
from pe_spark._core.reading.wanted import Wanted


class Choice(NamedTuple):
    names: Sequence[str]
    columns: Columns
    wanted: Wanted
    source: str

    @property
    def places(self) -> dict[str, int]:
        return self.columns.by_role(self.wanted)

    @property
    def roles(self) -> dict[str, str]:
        """The name of the column that plays each role."""
        return {role: self.names[place] for role, place in self.places.items()}

    def plan(self, scan: Scan, form: str, types: Callable[[str], Iterable[pa.DataType]]) -> Plan:
        """`types` gives those that a role has in the parts of the source."""
        id_types = tuple(
            common_type(id_type(kind, self.roles[end], self.source) for kind in types(end))
            for end in self.wanted.ends
        )
        return Plan(
            scan,
            f"{form}, {self.columns.describe(self.names)}",
            id_types,
            self.columns.end_names(self.names),
            traits=traits(unused_weights=self.columns.ignores_weights),
        )


def choose(own: Sequence[str], wanted: Wanted, source: str, folders: Sequence[str] = ()) -> Choice:
    return Choice([*own, *folders], choose_by_name(own, wanted, source, folders), wanted, source)
