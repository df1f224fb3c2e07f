"""Each format gives the same graph and weights, and refuses damage and excess."""

import gzip
import io
import json
import lzma
import os
import sys
import threading

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import reading_samples as samples
from reading_samples import text, undirected

from pe_spark import InputError
from pe_spark._base.files import local_location
from pe_spark._read import content as contents
from pe_spark._read import formats, options
from pe_spark._read.sources import find_files

GRAPH = samples.graph()
WEIGHTED, UNWEIGHTED = samples.weighted_files(GRAPH), samples.unweighted_files(GRAPH)
WEIGHTS = sorted((a, b, float(w)) for a, b, w in GRAPH.edges(data="weight"))


def test_the_flag_offers_every_format():
    assert {*options.FORMATS, *options.LIST_FORMATS} == {*formats.FORMATS}


@pytest.mark.parametrize("name", [*WEIGHTED, *UNWEIGHTED])
def test_a_format_is_told_without_flags(read, name):
    rows = read((WEIGHTED | UNWEIGHTED)[name], name if name.endswith(".sif") else "links")
    assert undirected(rows) == undirected(GRAPH.edges)
    assert read.facts.types == (pa.int64(), pa.int64())


@pytest.mark.parametrize("name", WEIGHTED)
def test_each_link_comes_once_with_its_weight(read, name):
    rows = read(WEIGHTED[name], name, weight_column="weight")
    assert sorted((*sorted(row[:2]), row[2]) for row in rows) == WEIGHTS


def test_objects_give_their_weights(read):
    table = pd.DataFrame(WEIGHTS, columns=["a", "b", "weight"])
    for source in (GRAPH, samples.matrix(GRAPH), table, pa.Table.from_pandas(table)):
        assert sorted(read(source, weight_column="weight")) == WEIGHTS


@pytest.mark.parametrize(
    "write",
    [
        lambda a, others: " ".join([a, *others]),
        lambda a, others: ",".join([a, *others]),
        lambda a, others: f"{a}: {' '.join(others)}",
        lambda a, others: f"{a}: {', '.join(others)}",
        lambda a, others: f"{a}\t{','.join(others)}",
        lambda a, others: f"{a}\t{' '.join(others)}",
        lambda a, others: f'{a},"[{", ".join(others)}]"',
        lambda a, others: f"{a} {len(others)} {' '.join(others)}",
    ],
)
@pytest.mark.parametrize("prefix", ["", "g"])
def test_the_flag_that_an_adjacency_list_is_refused_with_reads_it(read, write, prefix):
    content = text([write(f"{prefix}{a}", [f"{prefix}{b}" for b in GRAPH[a]])] for a in GRAPH)
    with pytest.raises(InputError, match="--format adjlist") as refusal:
        read(content)
    assert "--skip-bad-rows" not in str(refusal.value)
    expected = undirected((f"{prefix}{a}", f"{prefix}{b}") for a, b in GRAPH.edges)
    assert undirected(read(content, format="adjlist")) == expected


def test_sif_under_another_name_is_refused_with_its_flag(read):
    with pytest.raises(InputError, match="--format sif"):
        read(UNWEIGHTED["u.sif"], "links.txt")
    rows = read("ring one\tbinds\tring two\tc\n", "links.txt", format="sif")
    assert rows == [("ring one", "ring two"), ("ring one", "c")]


def test_metis_of_two_neighbours_each_is_no_edge_list(read):
    ring = nx.cycle_graph(range(1, 9))
    assert undirected(read("8 8\n" + text(ring[a] for a in ring))) == undirected(ring.edges)


@pytest.mark.parametrize("name", ["g.gr", "u.col", "g.graph", "u.graph", "g.multi", "g.mtx"])
def test_a_file_with_counts_that_was_cut_is_refused_even_if_bad_rows_may_go(read, name):
    lines = (WEIGHTED | UNWEIGHTED)[name].splitlines(keepends=True)
    end = len(lines) - 4
    if name == "g.multi":
        end = max(n for n, line in enumerate(lines) if b"{" in line)
    with pytest.raises(InputError, match=r"whole|Matrix Market"):
        read(b"".join(lines[:end]), name, skip_bad_rows=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (samples.zipped({"a.csv": "1,2\n", "b.csv": "2,3\n"}), "2 data files"),
        (samples.zipped({"a.csv.gz": gzip.compress(b"1,2\n")}), "packed twice"),
        (samples.zipped({"a.zip": samples.zipped({"a.csv": "1,2\n"})}), "packed twice"),
        (WEIGHTED["g.csv.zst"][:-9], "cannot be read"),
        (WEIGHTED["g.csv.xz"][:-9], "cannot be read"),
        (WEIGHTED["g.parquet"][:-9], "cannot be read"),
        (b"<gexf>" + b"<a>" * 200 + b"</a>" * 200 + b"</gexf>", "100 levels"),
        (b'{"links": [], "x": ' + b"[" * 200 + b"]" * 200 + b"}", "100 levels"),
        (b'{"links": [' + b"[" * 100_000, "100 levels"),
        (b'{"nodes": [{}], "links": [{"source": 0, "target": 5}]}', "neither ids nor positions"),
        (samples.workbook(a=pd.DataFrame([[1, 2]]), b=pd.DataFrame([[3, 4]])), "'a', 'b'"),
        (samples.workbook(a=pd.DataFrame({"src": [1, "#N/A"], "dst": [2, 3]})), "missing end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("pack", [samples.zstd, lzma.compress, lambda d: samples.zipped({"a": d})])
def test_a_file_that_unpacks_to_far_more_than_its_size_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(contents, "WHOLE_BYTES", 1 << 16)
    with pytest.raises(InputError, match="MiB allowed"):
        read(pack(b"1,2\n" * 200_000))
    varied = np.random.default_rng(0).integers(10**6, size=(10_000, 2))
    assert len(read(pack(text(varied.tolist(), ",").encode()))) == len(varied)


@pytest.mark.parametrize("name", ["g.xlsx", "g.npz", "g.gexf", "g.json", "g.gr", "g.graph"])
def test_a_format_that_is_parsed_whole_has_a_limit(read, monkeypatch, name):
    monkeypatch.setattr(contents, "WHOLE_BYTES", 500)
    with pytest.raises(InputError, match="MiB allowed"):
        read(WEIGHTED[name], name)


def test_a_matrix_with_false_offsets_is_refused(read):
    stream = io.BytesIO()
    np.savez(stream, format="csr", shape=(2, 2), data=[1], indices=[0], indptr=[0, 10**8, 1])
    with pytest.raises(InputError, match="cannot be read"):
        read(stream.getvalue())


def test_gexf_keeps_ids_that_are_more_than_numbering(read):
    named = nx.Graph([("al", "bo")])
    nx.set_node_attributes(named, {"al": "Al A.", "bo": "Bo B."}, "label")
    assert read("\n".join(nx.generate_gexf(named))) == [("al", "bo")]
    numbered = nx.relabel_nodes(named, {"al": 0, "bo": 1})
    assert read("\n".join(nx.generate_gexf(numbered))) == [("Al A.", "Bo B.")]


def test_json_lines_with_a_list_of_links_in_each_is_no_node_link_file(read):
    line = json.dumps({"src": 1, "dst": 2, "links": []})
    assert read(f"{line}\n{line}\n") == [(1, 2), (1, 2)]


def test_a_pipe_is_read_once_and_keeps_its_path(read_on_either, tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=[WEIGHTED["g.parquet"]], daemon=True).start()
    found = find_files(local_location(str(path)))
    assert [file.path for file in found.files] == [str(path)]
    for _ in range(2):
        assert undirected(read_on_either(found)) == undirected(GRAPH.edges)


def test_a_dash_is_standard_input(read, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"1 2\n2 3\n"))))
    assert read("-") == [(1, 2), (2, 3)]
    with pytest.raises(InputError, match="empty"):
        read("-")
