"""The types of the public functions' arguments, and conversions that all of them use."""

import os
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypedDict, TypeVar, Union

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._base.run_options import RunOptions
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._read.options import ReadOptions
from pe_spark._search.request import ExplainOptions, Request

if TYPE_CHECKING:
    import graphframes
    import networkx
    import pandas
    import pyspark.sql
    import scipy.sparse

    from pe_spark._ranker.model import Model

WithModel = TypeVar("WithModel", Request, EvaluateOptions, ExplainOptions)
Id: TypeAlias = int | str
LocalTable: TypeAlias = Union[str, os.PathLike[str], "pandas.DataFrame", pa.Table]
LocalPairs: TypeAlias = Union[
    LocalTable,
    "networkx.Graph",
    "scipy.sparse.sparray",
    "scipy.sparse.spmatrix",
    Iterable[Sequence[Id]],
]
LocalNodes: TypeAlias = Union[LocalTable, Iterable[Id]]  # noqa: UP007  (it holds quoted names)
Table: TypeAlias = Union[LocalTable, "pyspark.sql.DataFrame"]
AttributeColumns: TypeAlias = str | Sequence[str] | Mapping[str, str | None]
Pairs: TypeAlias = Union[LocalPairs, "pyspark.sql.DataFrame", "graphframes.GraphFrame"]
Nodes: TypeAlias = Union[LocalNodes, "pyspark.sql.DataFrame"]
FilePath: TypeAlias = str | os.PathLike[str]
ModelOrPath: TypeAlias = Union[FilePath, "Model"]
Duration: TypeAlias = str | float | timedelta
PathWeight: TypeAlias = Literal["1/(i-1)", "1/i", "1/sqrt(i)"]
Side: TypeAlias = Literal["left", "right", "both"]
SplitName: TypeAlias = Literal["connected", "random", "temporal", "last"]


class Common(TypedDict, total=False):
    """The keywords for reading and running that every function takes, named as their flags."""

    format: str | None
    source_column: str | None
    target_column: str | None
    time_column: str | None
    header: bool | None
    delimiter: str | None
    list_format: str | None
    list_header: bool | None
    list_delimiter: str | None
    encoding: str | None
    comments: bool | None
    quotes: bool | None
    labels: bool | None
    date_order: Literal["dmy", "mdy"] | None
    skip_bad_rows: bool
    bipartite: bool | None
    directed: bool | None
    weight_column: str | None
    weight_power: float | None
    half_life: Duration | None
    until: str | float | date | None
    largest_component: bool
    engine: Literal["auto", "kernel", "join"]
    driver_links: int | None
    max_paths: int | None
    batch_paths: int | None
    cache: bool
    scratch: str | None
    memory: str | int | None
    threads: int | None


def options_from(common: Mapping[str, Any]) -> tuple[ReadOptions, RunOptions]:
    """Returns the reading and running options. Raises `TypeError` for an unknown keyword."""
    known = Common.__annotations__
    if unknown := set(common) - set(known):
        raise TypeError(
            f"unexpected keyword {min(unknown)!r}; the common ones are {', '.join(known)}"
        )
    return ReadOptions.of(common), RunOptions.of(common)


def with_model(options: WithModel, locate: Callable[[str], Location]) -> WithModel:
    """Returns the options, with `model` read from its file if it is a path."""
    if options.model is None:
        return options
    from pe_spark._ranker.model import Model

    if isinstance(options.model, Model):
        return options
    if not isinstance(options.model, str | os.PathLike):
        raise InputError(
            f"model takes what train returns, or a path, not a {type(options.model).__name__}."
        )
    return replace(options, model=Model.read(locate(os.fspath(options.model))))


def table_of(rows: Sequence[NamedTuple]) -> pa.Table:
    """Returns one or more named tuples as a table, with column types from their type hints."""
    arrow_types = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
    hints = typing.get_type_hints(type(rows[0]))
    # A hint such as `float | None` gives the type of its first member.
    schema = pa.schema(
        {name: arrow_types[(*typing.get_args(hint), hint)[0]] for name, hint in hints.items()}
    )
    return pa.Table.from_pylist([row._asdict() for row in rows], schema)
