"""Tables and graphs in Python, ids of other types, and the entries of a matrix."""

import uuid
from decimal import Decimal

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import sparse

from pe_spark import InputError, local

PAIRS = [(1, 7), (2, 7), (2, 8)]
SIGNED = sparse.csr_array([[0, 2, -1], [0, 0, 3], [-4, 0, 0]])


def table(*names, values=((50, 60), (51, 61), (52, 62))):
    """The pairs under the first two names, and other values under the rest."""
    rows = [(*pair, *more)[: len(names)] for pair, more in zip(PAIRS, values, strict=True)]
    return pd.DataFrame(rows, columns=names)


def in_index(*names, **options):
    return table(*names, **options).set_index([*names[:2]])


FRACTIONS = [(0.5, 1), (1.5, 2), (2.5, 3)]
CLEAR = {
    "usual names": in_index("source", "target", "clicks", "spend"),
    "user and item": in_index("user", "item", "clicks", "spend"),
    "one end": table("user", "item", "clicks").set_index("user"),
    "one end and a weight": table("shop", "brand", "rating").set_index("shop"),
    "no columns": in_index("shop", "brand"),
    "fractions": in_index("shop", "brand", "mean", "most", values=FRACTIONS),
    "series": table("shop", "brand").groupby(["shop", "brand"]).size(),
    "named series": table("shop", "brand").groupby(["shop", "brand"]).size().rename("visits"),
    "unnamed levels": pd.Series(1.5, pd.MultiIndex.from_tuples(PAIRS)),
    "series of pairs": pd.Series(PAIRS).rename_axis("key"),
    "named columns": table("src", "dst", "shop", "brand").set_index(["shop", "brand"]),
    "row numbers": table("shop", "brand").rename_axis("row"),
    "kept columns": table("shop", "brand").set_index(["shop", "brand"], drop=False),
    "shuffled": table("shop", "brand").set_axis([5, 3, 4]),
}


@pytest.mark.parametrize("name", CLEAR)
def test_ids_are_found_in_the_index_or_the_columns(read, caplog, name):
    assert read(CLEAR[name], bipartite=True) == PAIRS
    assert "index" not in caplog.text


@pytest.mark.parametrize(
    "frame",
    [
        in_index("shop", "brand", "clicks", "spend"),
        pd.concat({"may": table("shop", "brand")}),
        table("shop", "brand", "till").set_index("till"),
    ],
)
def test_ids_that_could_be_in_the_index_or_the_columns_are_asked_for(read, frame):
    with pytest.raises(InputError, match="--source-column"):
        read(frame, bipartite=True)
    assert read(frame, bipartite=True, source_column="shop", target_column="brand") == PAIRS


def test_flags_name_levels_as_they_name_columns(read):
    frame = table("shop", "brand", "n", "time").set_index(["time", "shop"])
    rows = read(frame, time=True, source_column="shop", target_column="brand", weight_column="n")
    assert rows == [(1, 7, 60, 50), (2, 7, 61, 51), (2, 8, 62, 52)]
    assert read(CLEAR["series"], weight_column="weight") == [(*pair, 1) for pair in PAIRS]


def test_nodes_that_could_be_in_the_index_or_the_values_are_asked_for(read):
    nodes = pd.DataFrame({"shop": [1, 2]}, index=pd.Index([5, 6], name="id"))
    with pytest.raises(InputError, match="in its index or in its values"):
        read(nodes, ends=("id",))


def test_nodes_are_a_series_values_unless_those_are_counts(read):
    users = table("user", "item").user
    assert read(users, ends=("id",)) == [(1,), (2,), (2,)]
    assert read(users.value_counts(), ends=("id",)) == [(2,), (1,)]


FLOATS = table("src", "dst").astype(float)


@pytest.mark.parametrize(
    "source",
    [
        FLOATS,
        FLOATS.astype("float32"),
        FLOATS.astype("Float64"),
        FLOATS.astype("category"),
        FLOATS.set_index(["src", "dst"]),
        FLOATS.to_numpy(),
        pa.table(FLOATS),
        [(1, 7.0), (2.0, 7), (2, 8)],
        nx.DiGraph(FLOATS.to_numpy().tolist()),
    ],
)
def test_whole_floats_are_integer_ids(read, source):
    assert read(source) == PAIRS
    assert read.facts.types == (pa.int64(), pa.int64())


def test_a_whole_float_among_text_is_spelled_as_an_integer(read):
    assert read([("a", "b"), (2.0, "b")]) == [("a", "b"), ("2", "b")]


def test_nan_is_a_missing_end_and_other_floats_are_refused(read_on_either):
    def links(odd, kind="float64"):
        ids = pa.table({"src": np.array([1, odd], kind), "dst": [7, 8]})
        if not hasattr(read_on_either, "spark"):
            return ids
        spark_kind = "double" if kind == "float64" else "float"
        rows = zip(*ids.to_pydict().values(), strict=True)
        return read_on_either.spark.createDataFrame([*rows], f"src {spark_kind}, dst long")

    assert read_on_either(links(np.nan), skip_bad_rows=True) == [(1, 7)]
    assert read_on_either.facts.skipped == 1
    assert read_on_either(links(2**53 - 1)) == [(1, 7), (2**53 - 1, 8)]
    for source, message in [
        (links(2.5), r"the id 2\.5, which has a fraction"),
        (links(np.inf), "the id inf"),
        (links(2**53), "lost digits"),
        (links(2**24, "float32"), "lost digits"),
    ]:
        with pytest.raises(InputError, match=message):
            read_on_either(source)


@pytest.mark.parametrize("form", ["object", "npz"])
def test_negative_entries_are_dislikes(read, tmp_path, form):
    source = SIGNED
    if form == "npz":
        source = tmp_path / "signed.npz"
        sparse.save_npz(source, SIGNED)
    assert (read(source), read.facts.dislikes) == ([(0, 1), (1, 2)], 2)
    assert read(source, weight_column="weight") == [(0, 1, 2), (1, 2, 3)]
    for options in ({"labels": False}, {"ignore_columns": "weight"}, {"ends": ("src", "dst")}):
        assert len(read(source, **options)) == 4


def test_zeros_are_no_links_and_nan_stops(read):
    banner = "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n2 1 1e-3\n3 1 -2\n"
    assert read(banner + "3 2 0\n", directed=True) == [(2, 1), (1, 2)]
    for source in (banner + "3 2 nan\n", sparse.coo_array([[0, np.nan], [1, 0]])):
        with pytest.raises(InputError, match="has NaN in row"):
            read(source)


def test_decimals_and_uuids_are_ids(read_on_both):
    key = uuid.UUID(int=2**100)
    ids = {"user": pa.array([key.bytes], pa.uuid()), "item": [Decimal("7.00")]}
    stream = pa.BufferOutputStream()
    parquet.write_table(pa.table(ids), stream)
    assert read_on_both(stream.getvalue().to_pybytes()) == [(str(key), 7)]


class Stream:
    """Has nothing but Arrow's stream interface."""

    def __init__(self, frame):
        self.__arrow_c_stream__ = frame.__arrow_c_stream__


EVENTS = {"user": [*"aabbc"], "item": [*"xyxzy"], "rating": [1.0, 2, 3, 4, -1], "tags": [["t"]] * 5}


@pytest.mark.parametrize(
    "make",
    [
        pl.DataFrame,
        pl.LazyFrame,
        lambda data: pl.DataFrame(data).cast({"item": pl.Categorical}),
        lambda data: Stream(pa.table(data)),
        lambda data: pa.table(data).to_reader(2),
        pa.record_batch,
    ],
)
def test_any_arrow_stream_scores_as_pandas_does(make):
    def scores(frame_of, nodes):
        items = frame_of({"item": [*"xyz"], "tags": [["p"], ["q"], ["p", "q"]]})
        options = {"index": "content", "target_attributes": items, "nodes": nodes}
        return local.score(frame_of(EVENTS), weight_column="rating", **options)

    expected = scores(pd.DataFrame, ["a"])
    assert expected[["src", "dst"]].values.tolist() == [["a", "z"]]
    assert scores(make, pl.Series(["a"])).equals(expected)


def test_an_igraph_graph_has_names_weights_directions_and_sides(read):
    ring = igraph.Graph([(0, 1), (1, 2)], edge_attrs={"weight": [2, -1]})
    assert read(ring, weight_column="weight", directed=True) == [(0, 1, 2), (1, 0, 2)]
    named = igraph.Graph.TupleList([("b", "a"), ("a", "c")], directed=True)
    assert read(named, directed=True) == [("b", "a"), ("a", "c")]
    named.vs["type"] = [True, False, True]
    assert (read(named), read.facts.two_sided) == ([("a", "b"), ("a", "c")], True)
    named.vs["name"] = ["a", "a", "c"]
    with pytest.raises(InputError, match="a `name` of its own"):
        read(named)
