"""Weights, labels, sides and directions."""

import logging

import networkx as nx
import pandas as pd
import pyarrow as pa
import pytest
import reading_samples as samples
from scipy import sparse

from pe_spark import InputError
from pe_spark._read.options import ReadOptions

PAIR = ("src", "dst")
RATINGS = "userId,movieId,rating\n1,1,5\n1,2,3\n2,1,4\n"
LABELLED = "src,dst,label\n1,2,1\n1,3,0\n2,3,1\n"


@pytest.mark.parametrize(
    "options",
    [
        {"bipartite": True, "directed": True},
        {"weight_power": 2},
        {"weight_column": "w", "weight_power": float("nan")},
    ],
)
def test_options_that_mean_nothing_are_refused(options):
    with pytest.raises(InputError, match="--"):
        ReadOptions.of(options)


@pytest.mark.parametrize("weight", ["", "nan", "inf", "1e999", "heavy"])
def test_a_bad_weight_is_a_bad_row(read, weight):
    content = f"src,dst,w\n1,2,0\n2,3,{weight}\n3,4,2.5\n"
    with pytest.raises(InputError, match=f"weight .*'2, 3, {weight}'.*--skip-bad-rows"):
        read(content, weight_column="w")
    assert read(content, weight_column="3", skip_bad_rows=True) == [(1, 2, 0), (3, 4, 2.5)]
    assert read.facts.skipped == 1


def test_typed_weights_and_labels_are_judged_alike(read_on_both):
    weights = [1.5, -1, None, float("nan"), float("inf"), 0, None]
    table = pa.table({"src": range(7), "dst": [9] * 7, "w": weights, "label": [1] * 6 + [0]})
    content = table.to_pandas().to_parquet()
    assert read_on_both(content, weight_column="w", skip_bad_rows=True) == [(0, 9, 1.5), (5, 9, 0)]
    assert read_on_both.facts.skipped == 3
    assert (read_on_both.facts.dislikes, read_on_both.facts.left_out) == (1, 1)


def test_a_comma_in_a_weight_is_never_guessed(read):
    assert read("1;2;0,5\n2;3;1,250\n", weight_column="3") == [(1, 2, 0.5), (2, 3, 1.25)]
    assert read("1;2;0,5\n2;3;1.250\n", weight_column="3") == [(1, 2, 0.5), (2, 3, 1250)]
    with pytest.raises(InputError, match="could mark decimals or thousands"):
        read("1;2;7\n2;3;1,250\n", weight_column="3")


def test_weights_that_are_not_there_are_named(read):
    with pytest.raises(InputError, match="'cost'"):
        read(nx.Graph([(1, 2, {"cost": 3})]), weight_column="weight")
    with pytest.raises(InputError, match="one of the ends"):
        read("1 2 3\n", weight_column="2")


def test_a_weight_after_a_date_with_its_clock_time(read):
    content = "src dst date w\n1 2 1970-01-01 00:01 7\n"
    assert read(content, time=True, weight_column="w") == [(1, 2, 60, 7)]


def test_rows_labelled_0_are_no_links(read):
    assert read(LABELLED) == [(1, 2), (2, 3)]
    assert "1 other row left out" in read.facts.summary()
    assert read(LABELLED, ends=PAIR, are_links=True) == [(1, 2), (2, 3)]
    assert len(read(LABELLED, ends=PAIR)) == len(read(LABELLED, labels=False)) == 3
    assert read(pd.DataFrame({"a": [1, 2], "b": [2, 3], "Label": [False, True]})) == [(2, 3)]


def test_other_labels_drop_nothing_or_are_asked_about(read):
    assert len(read(LABELLED + "3,4,2\n")) == len(read(LABELLED + "3,4,new\n")) == 4
    assert len(read("src,dst,label\n1,2,\n2,3,\n")) == 2
    with pytest.raises(InputError, match="--labels"):
        read(LABELLED + "3,4,-1\n")
    assert read(LABELLED + "3,4,-1\n", labels=True) == [(1, 2), (2, 3)]


def test_a_user_and_an_item_are_two_sides(read_on_both, caplog):
    caplog.set_level(logging.INFO)
    read_on_both(RATINGS)
    assert read_on_both.facts.two_sided
    assert "--no-bipartite" in caplog.text


def test_flags_outrank_the_header(read):
    for options in ({"bipartite": False}, {"directed": True, "bipartite": False}):
        read(RATINGS, **options)
        assert not read.facts.two_sided


def test_each_side_keeps_its_type(read_on_either):
    assert read_on_either("src,dst\n1,007\n2,7\n", bipartite=True) == [(1, "007"), (2, "7")]
    assert read_on_either.facts.types == (pa.int64(), pa.string())


@pytest.mark.parametrize(
    "source",
    [
        "% bip unweighted\n1 1\n2 1\n",
        "%%MatrixMarket matrix coordinate pattern general\n2 3 2\n1 1\n2 1\n",
        sparse.coo_array(([1, 1], ([1, 2], [1, 1])), shape=(3, 2)),
    ],
)
def test_declared_sides_hold_unless_a_flag_denies_them(read, source):
    assert read(source) == [(1, 1), (2, 1)]
    assert read.facts.two_sided
    read(source, bipartite=False)
    assert not read.facts.two_sided


def test_links_are_turned_to_start_on_the_left(read):
    graph = nx.Graph([("tea", 1), (2, "tea")])
    with pytest.raises(InputError, match="'bipartite'"):
        read(nx.path_graph(3), bipartite=True)
    nx.set_node_attributes(graph, {1: 0, 2: 0, "tea": 1}, "bipartite")
    for source in (graph, "\n".join(nx.generate_graphml(graph))):
        assert sorted(read(source)) == [(1, "tea"), (2, "tea")]
    assert read("*Vertices 3 2\n*Edges\n3 1\n2 3\n", bipartite=True) == [(1, 3), (2, 3)]
    graph.add_edge(1, 2)
    with pytest.raises(InputError, match="same side"):
        read(graph, bipartite=True)


@pytest.mark.parametrize("header", ["movieId,userId", "item,user", "movie_id,user_id"])
def test_a_list_follows_the_columns_of_the_links(read, header):
    read(RATINGS)
    assert read(f"{header}\n7,1\n", ends=PAIR, like=read.facts, bipartite=True) == [(1, 7)]


@pytest.mark.parametrize(
    "name", ["g.net", "g.mtx", "g.gml", "g.graphml", "g.gexf", "g.graph", "g.json", "g.npz"]
)
def test_links_known_to_have_no_direction_give_both_arcs(read, name):
    graph = samples.graph(6, 8)
    rows = read(samples.weighted_files(graph)[name], name, directed=True, weight_column="weight")
    assert sorted(rows) == sorted(graph.to_directed().edges(data="weight"))


def test_text_that_says_it_has_no_direction_gives_both_arcs(read_on_both):
    assert sorted(read_on_both("% sym\n1 2\n", directed=True)) == [(1, 2), (2, 1)]


@pytest.mark.parametrize(
    "source",
    [
        "% asym unweighted\n2 1\n",
        "*Vertices 2\n*Arcs\n2 1\n",
        "p sp 2 1\na 2 1 5\n",
        nx.DiGraph([(2, 1)]),
    ],
)
def test_a_source_that_says_it_is_directed_names_the_flag(read, caplog, source):
    caplog.set_level(logging.INFO)
    assert read(source, directed=True) == read(source, directed=False) == [(2, 1)]
    assert not caplog.text
    read(source)
    assert "--directed" in caplog.text


def test_column_numbers_apply_to_a_list_in_partition_folders(read, tmp_path):
    folder = tmp_path / "test" / "day=1"
    folder.mkdir(parents=True)
    (folder / "part.txt").write_text("1 2\n3 4\n")
    listed = {"ends": PAIR, "directed": True}
    assert read(folder.parent, source_column=2, target_column=1, **listed) == [(2, 1), (4, 3)]
    read("7 1 7 2\n", source_column=4, target_column=2)
    like = read.facts
    with pytest.raises(InputError, match="which column is the source"):
        read(folder.parent, source_column=4, target_column=2, like=like, **listed)
