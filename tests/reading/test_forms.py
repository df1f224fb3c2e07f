"""One small graph in every form, and the files that must be refused."""

import bz2
import gzip
import itertools
import json
import logging
import unicodedata
from datetime import datetime

import networkx as nx
import pandas as pd
import pytest

from pe_spark import InputError, local
from pe_spark._read import content as contents

LINKS = [(1, 2), (1, 3), (2, 3), (3, 4), (4, 5), (2, 5)]


def lines(form, end="\n"):
    return "".join(form.format(a=a, b=b, n=n) + end for n, (a, b) in enumerate(LINKS))


CSV = "source,target\n" + lines("{a},{b}")
TEXT = {
    "csv": CSV,
    "no header": lines("{a},{b}"),
    "tabs, CRLF": "SRC\tDST\r\n" + lines("{a}\t{b}", "\r\n"),
    "semicolons, decimal commas": lines("{a};{b};0,5"),
    "spaces, decimal commas": lines("{a} {b} 0,5"),
    "bars, bare CR": "from|to\r" + lines("{a}|{b}", "\r"),
    "runs of spaces": "\n" + lines("  {a} \t  {b}  1.5 ") + "\n \n",
    "quotes and padding": '"Node1" , "Node2"\n' + lines(' "{a}" , {b} '),
    "trailing separator": "u,v,\n" + lines("{a},{b},") + ",,\n",
    "other order": "weight,Target,note,Source\n" + lines('2,{b},"x, ""y""",{a}'),
    "line breaks in a note": "src,dst,note\n" + lines('{a},{b},"one\n7,8\n# three"'),
    "neo4j": ":TYPE,:END_ID(P),:START_ID(P)\n" + lines("KNOWS,{b},{a}"),
    "pandas index": ",a,b\n" + lines("{n},{a},{b}"),
    "snap": "# Nodes: 5\n# ToNodeId\tFromNodeId\n" + lines("{b}\t{a}") + "# the end\n",
    "konect": "% sym unweighted\n% 6 5 5\n" + lines("{a} {b} 1 1100000000"),
    "networkx edge list": lines("{a} {b} {{'weight': 1, 'x': 2}}"),
    "title": "Links, as exported\n\n" + CSV,
    "title without a header": "My export of today\n" + lines("{a} {b}"),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "json lines": lines('{{"to": {b}, "from": {a}, "x": [1]}}'),
    "matrix market": "%%MatrixMarket matrix coordinate real symmetric\n%\n5 5 6\n"
    + lines("{b} {a} 0.5"),
    "pajek": '*Vertices 5\n1 "x"\n2 "x"\n*Arcs\n1 2 1\n1 3\n'
    "*Edges\n2 3\n*Edgeslist\n4 3 5\n*Arcslist\n2 5\n",
    "gml": "graph [\n"
    + "".join(f"node [ id {n} ]\n" for n in range(1, 6))
    + lines("edge [ source {a} target {b} ]")
    + "edge [ source 1 target 2 ] ]",
    "graphml": "\n".join(nx.generate_graphml(nx.Graph(LINKS))),
}
FORMS = {name: ("links", text.encode()) for name, text in TEXT.items()} | {
    "utf-8 mark": ("links.csv", CSV.encode("utf-8-sig")),
    "utf-16": ("links.csv", CSV.encode("utf-16")),
    "utf-16 without a mark": ("links.csv", CSV.encode("utf-16-be")),
    "gzip": ("links.csv.gz", gzip.compress(CSV.encode())),
    "bzip2": ("links.csv.bz2", bz2.compress(CSV.encode())),
    "gzip without its suffix": ("links.csv", gzip.compress(CSV.encode())),
    "odd name": ("links [1] {a} 100%.csv", CSV.encode()),
    "hidden name": ("_links.csv", CSV.encode()),
    "parquet": ("links", pd.DataFrame(LINKS, columns=["a", "b"]).to_parquet()),
    "orc": ("links", pd.DataFrame(LINKS, columns=["src", "dst"]).to_orc()),
}


def undirected(rows):
    return {frozenset(row) for row in rows}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_links(read, form):
    name, content = FORMS[form]
    assert undirected(read(content, name)) == undirected(LINKS)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_spark_reads_every_form(read_on_spark, form):
    name, content = FORMS[form]
    assert undirected(read_on_spark(content, name)) == undirected(LINKS)


@pytest.mark.slow
def test_folders_globs_tables_and_objects(read_on_spark, frame, tmp_path):
    read = read_on_spark
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/_SUCCESS").touch()
    (tmp_path / "parts/a.csv").write_text("src,dst\n1,2\n1,3\n2,3\n")
    (tmp_path / "parts/b.csv").write_text("w;dst;src\n9;4;3\n9;5;4\n9;5;2\n")
    frame(LINKS).write.partitionBy("src").parquet(str(tmp_path / "dataset"))
    frame(LINKS).createOrReplaceTempView("some_links")
    table = pd.DataFrame(LINKS, columns=["From", "To"]).astype({"To": "uint8"})
    for source in (
        tmp_path / "parts",
        tmp_path / "p*/*.csv",
        tmp_path / "dataset",
        "table:some_links",
        table,
    ):
        assert sorted(read(source)) == sorted(LINKS)
    assert undirected(read(nx.MultiDiGraph(LINKS))) == undirected(LINKS)


def test_ids_stay_what_they_were(read):
    ids = ["007", "7", "NA", "null", "a#1", "+7", "9223372036854775808", "1e3", "Zoë", "x y"]
    links = list(itertools.pairwise(ids))
    assert read("src,dst\n" + "".join(f"{a},{b}\n" for a, b in links)) == links
    assert read("9007199254740993,-5\n") == [(9007199254740993, -5)]
    assert read(json.dumps({"src": 9007199254740993, "dst": 1}) + "\n") == [(9007199254740993, 1)]
    assert read('src,dst\n"a,b","say ""c"""\n"two\nlines",d\n') == [
        ("a,b", 'say "c"'),
        ("two\nlines", "d"),
    ]


def test_what_comes_after_the_sample_is_not_lost(read):
    start = "".join(f"{n},{n + 1}\n" for n in range(3000))
    assert read(start + "late,0\n")[-2:] == [("2999", "3000"), ("late", "0")]
    with pytest.raises(InputError, match="--encoding"):
        read((start + "Zoë,0\n").encode("cp1252"))


def test_equal_spellings_are_one_id_in_text_but_not_in_typed_sources(read_on_spark, frame):
    read = read_on_spark
    decomposed = unicodedata.normalize("NFD", "Zoë")
    assert read(f"src,dst\nZoë,a\n{decomposed},b\n") == [("Zoë", "a"), ("Zoë", "b")]
    assert read(frame([("Zoë", decomposed)])) == [("Zoë", decomposed)]


@pytest.mark.parametrize(
    ("content", "message", "flags", "expected"),
    [
        (
            "hero,comic\nThor,X1\nLoki,X1\n",
            "--header or --no-header",
            {"header": True},
            ("Thor", "X1"),
        ),
        ("src,dst\nZoë,a\n".encode("cp1252"), "--encoding", {"encoding": "cp1252"}, ("Zoë", "a")),
        ("a|1,b|2\na|1,c|3\n", "--delimiter", {"delimiter": "comma"}, ("a|1", "b|2")),
        ("src,dst\n#a,#b\nc,#a\n", "--no-comments", {"comments": False}, ("#a", "#b")),
        ("p,q,r\n1,2,3\n", "--source-column", {"source_column": "R", "target_column": "p"}, (3, 1)),
        (
            "a knows b\nb knows c\n",
            "--source-column",
            {"source_column": "1", "target_column": "3"},
            ("a", "b"),
        ),
        (
            "1,2\n3,\n,4\n5,6\n",
            r"links.csv has a row with a missing end: '.*' \(2 bad rows",
            {"skip_bad_rows": True},
            (1, 2),
        ),
        ('1,2\n3,"4\n5,6\n', "broken quoting: '3,\"4'", {"skip_bad_rows": True}, (1, 2)),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(read, content, message, flags, expected):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **flags)[0] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2 3 4\n2 1\n3 1 4\n4 1 3\n", "adjacency list"),
        ("1 2 3\n2 1 3\n3 1 2\n", "adjacency list"),
        ("a: b c\nb: a\nc: a\n", "adjacency list"),
        ("0,1,1\n1,0,0\n1,0,0\n", "adjacency matrix"),
        (",a,b,c\na,0,1,1\nb,1,0,0\nc,1,0,0\n", "adjacency matrix"),
        ("src,dst\na,b\nSmith, John,b\n", "more fields than the other rows"),
        ('{"src": 1, "dst": 2}\n{"src": 1, "dst"\n', "one JSON object"),
        ('{"src": 1, "dst": 2}\n{"src": "a", "dst": 3}\n', "all ids as text"),
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY e "x">]>\n<graphml>&e;</graphml>', "entities"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "Matrix Market"),
        ("*Vertices 2\n*Edges\n1\n", "bad row"),
        ("# nothing\n", "empty"),
        (b"x" * (2 << 20), "line over the limit"),
        (gzip.compress(CSV.encode())[:-12], "cannot be read"),
        (b"\xd0\xcf\x11\xe0", "Excel"),
        (pd.DataFrame({"src": [1.5], "dst": [2.0]}).to_parquet(), "has a fraction"),
        (
            pd.DataFrame({"src": ["a", None], "dst": ["b", "c"]}).to_parquet(),
            "missing end: ', c'",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_no_edge_list_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_driver_refuses_a_file_past_its_limit(read, monkeypatch):
    monkeypatch.setattr(contents, "WHOLE_BYTES", 100)
    with pytest.raises(InputError, match="Convert it to Parquet"):
        read(gzip.compress(TEXT["gml"].encode()))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("id\n1\n2\n", [1, 2]),
        ("Jean Valjean\nCosette\n", ["Jean Valjean", "Cosette"]),
        ("age;node\n30;a\n", ["a"]),
        ('"Smith, J"\n"Lee, K"\n', ["Smith, J", "Lee, K"]),
    ],
)
def test_node_lists(read, content, expected):
    assert [node for (node,) in read(content, ends=("id",))] == expected


def test_usual_spellings_of_a_time_agree(read):
    spellings = [
        "2024-01-31 15:04:00",
        "2024-01-31T15:04",
        "2024/1/31 15:04",
        "31.01.2024 15:04",
        "31/01/2024 3:04 PM",
        "31 Jan 2024 15:04",
        '"January 31, 2024 3:04 pm"',
    ]
    rows = read(
        "src,dst,date\n"
        + "".join(f"1,2,{s}\n" for s in spellings)
        + "1,2,2024-01-31T16:04+01:00\n",
        time=True,
    )
    assert len({time for *_, time in rows[:-1]}) == 1
    assert rows[-1][2] == datetime.fromisoformat("2024-01-31T15:04Z").timestamp()


def test_day_and_month_are_never_guessed(read):
    content = "1 2 01/02/2024 10:00\n2 3 02/01/2024 09:00\n"
    with pytest.raises(InputError, match="--date-order"):
        read(content, time=True)
    first, second = read(content, time=True, date_order="mdy")
    assert second[2] - first[2] == 30 * 86400 - 3600
    with pytest.raises(InputError, match="cannot be read: '2, 3, soon'"):
        read("src,dst,time\n1,2,5\n2,3,soon\n", time=True)


def test_one_line_says_what_was_understood(tmp_path, caplog):
    (tmp_path / "g.csv").write_text("to,from,weight,note\n1,2,3,new\n2,1,3\n2,2,1\n2,3,1\n4,,1\n")
    with caplog.at_level(logging.INFO, "pe_spark"):
        local.score(tmp_path / "g.csv", skip_bad_rows=True)
    assert (
        "(comma-separated text with a header; source 'from'; target 'to'; dislike if negative "
        "'weight'; unused 'note'): 4 rows, 1 bad row skipped, 1 loops and 1 repeats dropped, "
        "3 nodes, 2 links."
    ) in caplog.text


def test_a_header_that_every_part_repeats_is_no_link(read, tmp_path):
    for name, rows in (("a", "al,bo\nbo,cy\n"), ("b", "cy,di\ndi,al\n")):
        (tmp_path / f"{name}.csv").write_text("follower,followee\n" + rows)
    with pytest.raises(InputError, match="--header"):
        read(tmp_path)
    assert len(read(tmp_path, header=True)) == 4


def test_the_graph_settles_doubts_about_a_list(tmp_path):
    edges = [("SRC", "EGFR"), ("EGFR", "Grb")]
    (tmp_path / "nodes").write_text("SRC\nGrb\n")
    with pytest.raises(InputError, match="list_header"):
        local.score(edges, nodes=tmp_path / "nodes")
    (tmp_path / "pairs").write_text("Grb,stranger\nEGFR,other\n")
    assert len(local.score(edges, pairs=tmp_path / "pairs")) == 2
