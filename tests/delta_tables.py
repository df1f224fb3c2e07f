"""Reads a Delta table in a way that every supported release of deltalake has."""

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder


def read_delta(path, version=None):
    query = QueryBuilder().register("t", DeltaTable(path, version=version))
    return pa.table(query.execute("SELECT * FROM t").read_all())
