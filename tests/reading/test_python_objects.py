"""Ids in a pandas index, floats as ids, and negative entries of a matrix."""

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from pe_spark import InputError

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
def test_a_warning_says_which_were_taken_where_both_could_hold_ids(read, caplog, frame):
    assert read(frame, bipartite=True) == PAIRS
    assert "They are read from 'shop' and 'brand'" in caplog.text


def test_flags_name_levels_as_they_name_columns(read):
    frame = table("shop", "brand", "n", "time").set_index(["time", "shop"])
    rows = read(frame, time=True, source_column="shop", target_column="brand", weight_column="n")
    assert rows == [(1, 7, 60, 50), (2, 7, 61, 51), (2, 8, 62, 52)]
    assert read(CLEAR["series"], weight_column="weight") == [(*pair, 1) for pair in PAIRS]


def test_an_index_called_id_does_not_displace_a_column_of_nodes(read, caplog):
    nodes = pd.DataFrame({"shop": [1, 2]}, index=pd.Index([5, 6], name="id"))
    assert read(nodes, ends=("id",)) == [(1,), (2,)]
    assert "They are read from 'shop'" in caplog.text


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
        (links(2.5), r"'src' has the float 2\.5"),
        (links(np.inf), "the float inf"),
        (links(2**53), "lost digits"),
        (links(2**24, "float32"), "lost digits"),
    ]:
        with pytest.raises(InputError, match=message):
            read_on_either(source)


@pytest.mark.parametrize("form", ["object", "npz"])
def test_negative_entries_are_never_links_in_silence(read, tmp_path, caplog, form):
    source = SIGNED
    if form == "npz":
        source = tmp_path / "signed.npz"
        sparse.save_npz(source, SIGNED)
    assert len(read(source)) == 4
    assert "such as -1 in row 0, column 2. They are taken as links" in caplog.text
    assert read(source, labels=True) == [(0, 1), (1, 2)]
    assert "2 negative values in 4 entries. They were left out" in caplog.text
    assert read(source, labels=True, weight_column="weight") == [(0, 1, 2), (1, 2, 3)]
    with pytest.raises(InputError, match="2 bad rows"):
        read(source, weight_column="weight")
    assert len(read(source, labels=False)) == len(read(source, ends=("src", "dst"))) == 4


def test_negative_entries_of_matrix_market_are_treated_alike(read, caplog):
    content = "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1e-3\n3 1 -2\n"
    assert read(content) == [(2, 1), (3, 1)]
    assert "1 negative value in 2 entries" in caplog.text
    assert read(content, labels=True, directed=True) == [(2, 1), (1, 2)]
    assert read(content, labels=False) == [(2, 1), (3, 1)]
